use super::*;

fn next_three(expression: &str, zone: &str, from: &str) -> Vec<String> {
    let calendar = Calendar::new(expression, Some(zone)).unwrap();
    let next = |&moment: &Timestamp| calendar.after(moment);
    let moments = std::iter::successors(Some(from.parse().unwrap()), next).skip(1).take(3);
    moments
        .map(|at| at.to_zoned_datetime(calendar.zone.clone()).strftime("%d %T %z").to_string())
        .collect()
}

#[test]
fn springs_steps_count_from_their_start() {
    let ticks = next_three("0/10 * * * * ?", "UTC", "2027-01-01T00:00:05.5Z");
    assert_eq!(ticks, ["01 00:00:10 +0000", "01 00:00:20 +0000", "01 00:00:30 +0000"]);
}

#[test]
fn a_day_must_match_both_of_its_fields() {
    let ticks = next_three("0 0 9 1-7 * MON", "UTC", "2027-01-01T00:00:00Z");
    assert_eq!(ticks, ["04 09:00:00 +0000", "01 09:00:00 +0000", "01 09:00:00 +0000"]);
}

#[test]
fn a_fixed_time_that_spring_skips_runs_when_the_gap_ends() {
    let ticks = next_three("0 30 2 * * *", "Europe/Paris", "2027-03-26T12:00:00Z");
    assert_eq!(ticks, ["27 02:30:00 +0100", "28 03:00:00 +0200", "29 02:30:00 +0200"]);
}

#[test]
fn a_fixed_time_that_autumn_repeats_runs_once() {
    let ticks = next_three("0 30 2 * * *", "Europe/Paris", "2027-10-29T12:00:00Z");
    assert_eq!(ticks, ["30 02:30:00 +0200", "31 02:30:00 +0200", "01 02:30:00 +0100"]);
}

#[test]
fn an_interval_runs_in_both_passes_of_a_repeated_hour() {
    let ticks = next_three("0 0 * * * *", "Europe/Paris", "2027-10-30T23:30:00Z");
    assert_eq!(ticks, ["31 02:00:00 +0200", "31 02:00:00 +0100", "31 03:00:00 +0100"]);
}

/// A durable schedule relies on this to tell that the system's zone has not changed.
#[test]
fn a_tick_is_the_next_one_of_the_moment_before_it_when_the_clocks_change() {
    for expression in ["0 30 2 * * *", "0 0 * * * *"] {
        let calendar = Calendar::new(expression, Some("Europe/Paris")).unwrap();
        for from in ["2027-03-27T12:00:00Z", "2027-10-30T12:00:00Z"] {
            let first = calendar.after(from.parse().unwrap());
            for tick in std::iter::successors(first, |&tick| calendar.after(tick)).take(24) {
                let before = tick.checked_sub(SignedDuration::from_millis(1)).unwrap();
                assert_eq!(calendar.after(before), Some(tick));
            }
        }
    }
}

#[test]
fn mistakes_are_named() {
    let text = |expression, zone| Calendar::new(expression, zone).err().unwrap().to_string();
    assert!(text("* * * * *", None).contains("six fields"));
    assert!(text("0 0 0 30 2 *", None).contains("matches no date"));
    assert!(text("0 0 0 * * *", Some("Mars/Olympus")).contains("Mars/Olympus"));
}

/// The days that match from January to March 2027, which begins on a Friday.
fn days(day_of_month: &str, month: &str, day_of_week: &str) -> String {
    let expression = format!("0 0 12 {day_of_month} {month} {day_of_week}");
    let calendar = Calendar::new(&expression, Some("UTC")).unwrap();
    let days = std::iter::successors(Some(at("01T00:00:00")), |&moment| calendar.after(moment))
        .skip(1)
        .take_while(|moment| moment.to_string().as_str() < "2027-04");
    days.map(|moment| moment.strftime("%-d").to_string()).collect::<Vec<_>>().join(" ")
}

/// A day and a time in January 2027.
fn at(time: &str) -> Timestamp {
    format!("2027-01-{time}Z").parse().unwrap()
}

#[test]
fn the_week_runs_from_monday_and_sunday_is_0_only_at_the_start_of_a_range() {
    // The 1st to the 7th of February are Monday to Sunday.
    let cases = [
        ("*/2", "1 3 5 7"),
        ("*/3", "1 4 7"),
        ("*/7", "1"),
        ("0/2", "2 4 6 7"),
        ("1/2", "1 3 5 7"),
        ("TUE/3", "2 5"),
        ("7/2", "7"),
        ("SUN/2", "7"),
        ("7-2", "1 2 7"),
        ("sun-tue", "1 2 7"),
        ("7-4/2", "2 4 7"),
        ("SAT-SUN", "6 7"),
        ("MON-SUN/3", "1 4 7"),
        ("SUN-SUN", "1 2 3 4 5 6 7"),
        ("0", "7"),
        ("0,WED,5-6", "3 5 6 7"),
        ("?", "1 2 3 4 5 6 7"),
    ];
    for (field, expected) in cases {
        assert_eq!(days("1-7", "FEB", field), expected, "{field}");
    }
}

#[test]
fn days_count_from_the_end_of_the_month_or_move_to_a_weekday() {
    let cases = [
        ("L", "31 28 31"),
        ("L-3", "28 25 28"),
        ("L-30", "1 1"),
        ("1,L-1,L", "1 30 31 1 27 28 1 30 31"),
        ("LW", "29 26 31"),
        ("2W", "1 2 2"),
        ("14W", "14 15 15"),
        ("31W", "29 31"),
        ("*/15", "1 16 31 1 16 1 16 31"),
    ];
    for (field, expected) in cases {
        assert_eq!(days(field, "*", "?"), expected, "{field}");
    }
    // The 1st of May is a Saturday.
    assert_eq!(next_three("0 0 0 1W * *", "UTC", "2027-04-02T00:00:00Z")[0], "03 00:00:00 +0000");
}

#[test]
fn a_day_of_the_week_is_counted_within_its_month() {
    let cases = [
        ("FRI#2", "8 12 12"),
        ("5#5", "29"),
        ("0#1", "3 7 7"),
        ("THUL", "28 25 25"),
        ("7L", "31 28 28"),
        ("MON#1,5L", "4 29 1 26 1 26"),
    ];
    for (field, expected) in cases {
        assert_eq!(days("?", "*", field), expected, "{field}");
    }
}

#[test]
fn plain_spellings_that_spring_lacks_are_accepted() {
    assert_eq!(days("/20", "*", "*"), "1 21 1 21 1 21");
    assert_eq!(days("l,lw", "1", "+*"), "29 31");
    assert_eq!(days("?,1", "1", "FRI#L"), "29");
    assert_eq!(days("*", "1", "MON-WED#1"), "4 5 6");
}

#[test]
fn macros_and_the_rarest_date_are_found() {
    let cases = [
        ("@yearly", "2028-01-01T00:00:00Z"),
        ("@Annually", "2028-01-01T00:00:00Z"),
        ("@monthly", "2027-02-01T00:00:00Z"),
        (" @weekly ", "2027-01-03T00:00:00Z"),
        ("@daily", "2027-01-02T00:00:00Z"),
        ("@MIDNIGHT", "2027-01-02T00:00:00Z"),
        ("@hourly", "2027-01-01T01:00:00Z"),
    ];
    for (expression, expected) in cases {
        let calendar = Calendar::new(expression, Some("UTC")).unwrap();
        assert_eq!(calendar.after(at("01T00:00:00")), expected.parse().ok(), "{expression}");
    }
    let leap_sunday = Calendar::new("0 0 0 29 2 SUN", Some("UTC")).unwrap();
    let next = leap_sunday.after("2088-02-29T00:00:00Z".parse().unwrap());
    assert_eq!(next, "2128-02-29T00:00:00Z".parse().ok());
}

#[test]
fn every_spelling_of_hourly_runs_in_both_passes_and_not_in_the_gap() {
    for hours in ["*", "0/1", "*/1", "0-23", "0-23/1", "1/1"] {
        let ticks = |from| next_three(&format!("0 30 {hours} * * *"), "Europe/Paris", from);
        let autumn = ["31 02:30:00 +0200", "31 02:30:00 +0100", "31 03:30:00 +0100"];
        assert_eq!(ticks("2027-10-30T23:30:00Z"), autumn, "{hours}");
        let spring = ["28 01:30:00 +0100", "28 03:30:00 +0200", "28 04:30:00 +0200"];
        assert_eq!(ticks("2027-03-28T00:00:00Z"), spring, "{hours}");
    }
}

#[test]
fn a_gap_is_seen_from_its_last_second_and_runs_its_times_once() {
    let ticks = next_three("0 0,30 2,3 * * *", "Europe/Paris", "2027-03-28T00:59:59Z");
    assert_eq!(ticks, ["28 03:00:00 +0200", "28 03:30:00 +0200", "29 02:00:00 +0200"]);
}

#[test]
fn zones_are_named_as_in_java() {
    let cases = [
        ("GMT+8", "+0800"),
        ("GMT+08", "+0800"),
        ("GMT+530", "+0530"),
        ("GMT+0800", "+0800"),
        ("GMT-3:30", "-0330"),
        ("GMT+08:00:00", "+0800"),
        ("UTC+8", "+0800"),
        ("-05:00", "-0500"),
        ("Z", "+0000"),
        ("GMT", "+0000"),
        ("Etc/GMT+8", "-0800"),
        ("CTT", "+0800"),
        ("PST", "-0800"),
    ];
    for (zone, offset) in cases {
        let ticks = next_three("0 0 9 2 * *", zone, "2027-01-01T00:00:00Z");
        assert_eq!(ticks[0], format!("02 09:00:00 {offset}"), "{zone}");
    }
    assert_eq!(zone::parse(""), Ok(TimeZone::system()));
    for zone in ["GMT+24", "GMT+8:0", "GMT+8:60", "GMT+", "GMT8", "GMT+-8", "GMT+é1", "é"] {
        assert!(zone::parse(zone).unwrap_err().contains("such as `GMT+8`"), "{zone}");
    }
    assert!(zone::parse("BST").unwrap_err().contains("Java's is `Asia/Dhaka`"));
}

#[test]
fn an_error_names_the_field_at_fault_and_only_a_wrong_count_asks_for_six() {
    let cases = [
        ("", "it has 0 fields. Give six fields"),
        ("0 0 * * *", "5 fields, as in a crontab"),
        ("0 0 0 * * ? 2027", "7 fields, as in Quartz"),
        ("@reboot", "no such macro. Write one of `@yearly`"),
        ("61 * * * * *", "in its second `61`, the value `61` is above 59. Write"),
        ("? * * * * *", "in its second `?`, the value `?` is not known"),
        ("0 */0 * * * *", "in its minute `*/0`, the step `0` is below 1"),
        ("0 1,,2 * * * *", "in its minute `1,,2`, the value is missing"),
        ("0 0 22-2 * * *", "in its hour `22-2`, the range `22-2` runs backwards"),
        ("0 0 0 0 * *", "in its day of month `0`, the value `0` is below 1"),
        ("0 0 0 L-0 * *", "the offset `0` is below 1"),
        ("0 0 0 W * *", "the day is missing"),
        ("0 0 0 * June *", "in its month `June`"),
        ("0 0 0 * * FRI-MON", "in its day of week `FRI-MON`, the range"),
        ("0 0 0 * * 8", "the value `8` is above 7"),
        ("0 0 0 * * L", "the value is missing"),
        ("0 0 0 * * 1#6", "the week `6` is above 5"),
    ];
    for (expression, part) in cases {
        let text = Calendar::new(expression, None).err().unwrap().to_string();
        assert!(text.contains(part), "{text}");
        assert_eq!(text.contains("six fields"), part.contains("fields"), "{text}");
    }
}

#[test]
fn a_dash_turns_the_schedule_off() {
    assert_eq!(Calendar::new("-", None).unwrap().wait(&Timer::REAL), Some(Duration::MAX));
}

/// Follows a schedule as its timer does, while the clock goes through each span. Gives its runs.
fn runs(expression: &str, spans: &[(&str, &str)]) -> Vec<String> {
    let (calendar, mut runs) = (Calendar::new(expression, Some("UTC")).unwrap(), Vec::new());
    for (from, until) in spans {
        let mut now = at(from);
        while now < at(until) {
            match calendar.wait_at(now) {
                Some(wait) => now += wait,
                None => {
                    runs.push(now.strftime("%dT%T").to_string());
                    calendar.move_on_at(now);
                }
            }
        }
    }
    runs
}

#[test]
fn a_schedule_goes_on_when_a_clock_that_was_a_day_ahead_is_corrected() {
    let spans = [("02T09:59:45", "02T10:00:05"), ("01T10:00:05", "01T10:00:25")];
    let expected = ["02T09:59:50", "02T10:00:00", "01T10:00:10", "01T10:00:20"];
    assert_eq!(runs("0/10 * * * * *", &spans), expected);

    let spans = [("02T09:00:00", "02T10:05:00"), ("01T09:30:00", "02T11:00:00")];
    assert_eq!(runs("0 0 10 * * *", &spans), ["02T10:00:00", "01T10:00:00", "02T10:00:00"]);
}

#[test]
fn a_correction_during_a_run_is_followed_too() {
    let calendar = Calendar::new("0/10 * * * * *", Some("UTC")).unwrap();
    calendar.wait_at(at("02T09:59:55"));
    assert_eq!(calendar.wait_at(at("02T10:00:00")), None);
    calendar.move_on_at(at("01T10:00:03"));
    assert_eq!(calendar.wait_at(at("01T10:00:03")), Some(Duration::from_secs(7)));
}

#[test]
fn a_clock_that_is_set_back_a_little_repeats_no_run() {
    let spans = [("01T09:59:55", "01T10:00:05"), ("01T09:59:45", "01T10:00:15")];
    assert_eq!(runs("0/10 * * * * *", &spans), ["01T10:00:00", "01T10:00:10"]);

    let spans = [("01T09:00:00", "01T10:05:00"), ("01T08:05:00", "02T11:00:00")];
    assert_eq!(runs("0 0 10 * * *", &spans), ["01T10:00:00", "02T10:00:00"]);
}

#[test]
fn an_interval_does_not_wait_out_an_hour_and_a_time_that_never_ran_is_not_skipped() {
    let spans = [("01T10:59:00", "01T11:00:05"), ("01T10:00:05", "01T10:06:00")];
    assert_eq!(runs("0 0/5 * * * *", &spans), ["01T11:00:00", "01T10:05:00"]);

    let spans = [("01T10:30:00", "01T10:35:00"), ("01T09:35:00", "01T11:00:00")];
    assert_eq!(runs("0 0 10 * * *", &spans), ["01T10:00:00"]);
}

#[test]
fn a_clock_that_is_set_forward_makes_up_one_run() {
    let spans = [("01T09:00:00", "01T09:05:00"), ("04T12:00:00", "05T11:00:00")];
    assert_eq!(runs("0 0 10 * * *", &spans), ["04T12:00:00", "05T10:00:00"]);
}
