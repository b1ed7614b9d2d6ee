//! What the queue holds.

use super::fifo::Item;
use super::next::Ticket;
use crate::task::state::STARTED;
use crate::task::{Token, Unit};

/// In two levels, so that telling the kinds apart takes no space beside a unit.
pub(in crate::pool) enum Entry {
    Unit(Unit),
    Cell(CellEntry),
}

pub(in crate::pool) enum CellEntry {
    Token(Token),
    /// Only in the FIFO.
    Ticket(Ticket),
}

impl From<Token> for Entry {
    #[inline]
    fn from(token: Token) -> Self {
        Self::Cell(CellEntry::Token(token))
    }
}

impl Entry {
    pub(super) fn token(&self) -> Option<&Token> {
        match self {
            Self::Cell(CellEntry::Token(token)) => Some(token),
            _ => None,
        }
    }

    pub(super) fn is_live(&self) -> bool {
        self.token().is_none_or(Token::is_live)
    }

    pub(super) fn is_unstarted(&self) -> bool {
        self.token().is_none_or(|token| token.is_live() && !token.state().has(STARTED))
    }
}

#[allow(unsafe_code)]
// SAFETY: as the layout is asserted here, which variant it is can only be stored among the fields of
// a unit that come before its captures.
unsafe impl Item for Entry {
    #[inline]
    fn len(&self) -> usize {
        const { assert!(size_of::<Self>() == size_of::<Unit>()) };
        match self {
            Self::Unit(unit) => unit.len(),
            Self::Cell(cell) => (std::ptr::from_ref(cell).addr() - std::ptr::from_ref(self).addr()
                + size_of_val(cell))
            .max(Unit::HEADER),
        }
    }
}
