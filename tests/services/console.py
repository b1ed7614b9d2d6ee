"""console.py SHOP SHOP_PID SETTINGS CHROMEDRIVER: uses the console as an operator would."""

import base64
import os
import shutil
import signal
import sys
import time

from shop import Customers, call, eventually

shop, shop_pid, settings, driver = sys.argv[1:]
screenshot = os.environ.get("SCREENSHOT")
MARKUP = "<img src=x onerror=alert(1)><b>bold"
MAIL = ".pool[data-name=mail]"
INVOICES = ".pool[data-name=invoices]"


class Browser:
    def __init__(self):
        flags = """headless disable-gpu disable-quic no-first-run disable-background-networking
            disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars
            window-size=1360,1100""".split()
        flags.append("host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        if os.geteuid() == 0:
            flags.append("no-sandbox")
        options = {"binary": shutil.which("chromium"), "args": [f"--{flag}" for flag in flags]}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "SEVERE"}}
        session = call("POST", f"{driver}/session", {"capabilities": {"alwaysMatch": wanted}})
        self.url = f"{driver}/session/{session['value']['sessionId']}"

    def post(self, command, **body):
        return call("POST", f"{self.url}/{command}", body)["value"]

    def run(self, script, *args):
        return self.post("execute/sync", script=script, args=args)

    def element(self, selector):
        (handle,) = self.post("element", using="css selector", value=selector).values()
        return f"element/{handle}"

    def click(self, selector):
        self.post(f"{self.element(selector)}/click")

    def type(self, selector, text):
        select_all = "\ue009a\ue000"
        self.post(f"{self.element(selector)}/value", text=select_all + text)

    def await_text(self, selector, *parts):
        def text():
            return self.run("return document.querySelector(arguments[0])?.innerText", selector)

        try:
            eventually(f"{parts} in {selector}", lambda: (t := text()) and all(p in t for p in parts))
        except AssertionError as error:
            raise AssertionError(f"{error}, which says {text()!r}") from None

    def save(self, path):
        height = self.run("return document.body.scrollHeight")
        params = {"width": 1360, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.post("goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=params)
        time.sleep(1)  # Cards are drawn as they come into sight.
        with open(path, "wb") as file:
            file.write(base64.b64decode(call("GET", f"{self.url}/screenshot")["value"]))


def executor(name):
    return next(each for each in call("GET", f"{shop}/admin/executors") if each["name"] == name)


def mail():
    return executor("mail")


def history():
    executors = call("GET", f"{shop}/admin/history")["executors"]
    return {each["name"]: each["intervals"] for each in executors}


def overload():
    """Steady orders and a burst of invoices. It returns once both pools have been idle for a while."""
    with Customers(shop) as customers:
        # The picture needs more of a past than the checks do.
        time.sleep(30 if screenshot else 2)
        customers.post(["/orders/0/invoice"] * 3)

        def has_rejected_and_grown():
            customers.post(["/orders/1/invoice"] * 100)
            invoices = history()["invoices"]
            # The last interval is still open, so its size may yet change back.
            sizes = set(invoices["target_threads"][:-1])
            return sum(invoices["rejected"]) >= 500 and len(sizes) > 1

        eventually("the pool rejects invoices and grows", has_rejected_and_grown)
        time.sleep(20 if screenshot else 2)

    def is_idle():
        return all(each["busy"][-1] == each["completed"][-1] == 0 for each in history().values())

    eventually("the load has ended", is_idle)


def shows_the_past_at_once(browser):
    browser.await_text("#status", "attention")
    browser.await_text(f"{INVOICES} .axis", "peak")
    # Nothing has happened since the page opened, so all of this is the server's memory.
    curves = """return [...document.querySelectorAll(arguments[0] + ' .line')]
        .map(line => line.getBBox()).map(box => [box.width, box.height])"""
    for width, height in browser.run(curves, INVOICES):
        assert width > 30 and height > 5, f"an empty chart: {browser.run(curves, INVOICES)}"
    invoices, orders = executor("invoices"), mail()
    browser.await_text(f"{INVOICES} figure:nth-child(4)", f"{invoices['rejected']:,} in all")
    browser.await_text(f"{MAIL} figure:nth-child(3)", f"{orders['completed']:,} in all")
    browser.await_text(MAIL, "Threads", "Queue", "Throughput", "Rejections", "Suggested: core")
    # Each order takes 2 ms, so samples of the busy threads would be whole numbers, and mostly 0.
    assert browser.run("return past.of('mail').some(each => each.busy % 1)")
    busy = browser.run("return total(past.of('mail'), each => each.busy * seconds(each) * 1e3)")
    assert 2 * orders["completed"] < busy < 3 * orders["run"]["total_ms"], (busy, orders)

    browser.await_text(f"{INVOICES}[data-tone=red] .firing", "found no room", "waited too long")
    assert browser.run("return document.querySelector('.pool').dataset.name") == "invoices"
    browser.await_text("#slowest tr", "service::render_invoice")
    browser.await_text("#events", "reject", "invoices", "service::render_invoice")
    browser.await_text("#failing", "service::render_invoice", "there is no order 0")


def shows_each_move(browser):
    moves = executor("invoices")["resizes"]
    assert any(move["to"] > move["from"] for move in moves), moves
    for move in moves:
        browser.await_text(f"{INVOICES} .moves", f"{move['from']} → {move['to']}\t{move['reason']}")
    browser.await_text(f"{INVOICES} figure", "chosen size")
    curve = "return document.querySelector(arguments[0] + ' .target').getBBox().height"
    assert browser.run(curve, INVOICES) > 0 and browser.run(curve, MAIL) == 0


def status_follows_alarms_and_rejections(browser):
    status = """const [figures, age, firing] = arguments;
        return health(figures, [{ end: 0, rejected: 500 }, { end: age * 1e3 }], firing)"""
    for age, alarms, expected in [
        (5, 0, ["red", "Rejecting"]),
        (30, 2, ["red", "2 alarms firing"]),
        (600, 1, ["red", "Alarm firing"]),
        (240, 0, ["amber", "Rejected 4 min ago"]),
        (301, 0, ["green", "Idle"]),
    ]:
        assert (found := browser.run(status, mail(), age, [{}] * alarms)) == expected, found
    # The next poll brings the other pool back.
    calm = """past.byExecutor.set('calm', past.of('mail').slice(-1));
        showPools([{ ...arguments[0], name: 'calm' }], []);
        return byId('status').innerText"""
    assert browser.run(calm, mail()) == "All is well"
    browser.await_text("#status", "attention")


def follows_a_new_load(browser, completed):
    browser.await_text(f"{MAIL} form", "Apply")
    browser.await_text("#running", "service::render_invoice", "invoices-")
    browser.await_text(f"{MAIL} figure:nth-child(3) b.green")
    # What the page has put together from many answers has no gap and no overlap.
    intervals = browser.run("return past.of('mail')")
    assert all(a["end"] == b["start"] for a, b in zip(intervals, intervals[1:])), intervals
    assert sum(each["completed"] for each in intervals) > completed, intervals
    # 200 tasks a second, of 0.1 s each, need 20 threads; 400 more can wait for 2 s.
    size = browser.run("return sizeFor(200, 400, 0.1)")
    assert size == {"core_threads": 20, "max_threads": 50, "queue_capacity": 400}, size


def resizes(browser):
    submit, output = f"{MAIL} [type=submit]", f"{MAIL} output"
    browser.type(f"{MAIL} [name=max_threads]", "12")
    browser.click(submit)
    browser.await_text(output, "Enter the token")
    browser.type("#token", "wrong")
    browser.click(submit)
    browser.await_text(output, "the token is wrong")
    browser.type("#token", os.environ["ASYNC_EXEC_ADMIN_TOKEN"])
    browser.type(f"{MAIL} [name=max_threads]", "1")
    browser.click(submit)
    browser.await_text(output, "less than `core_threads`")
    assert mail()["max_threads"] == 8

    browser.type(f"{MAIL} [name=max_threads]", "12")
    browser.click(submit)
    browser.await_text(output, "Applied")
    browser.await_text("#events", "max_threads 8 → 12")
    assert mail()["max_threads"] == 12


def applies_the_suggestion(browser):
    browser.click(f"{MAIL} .advice button")
    field = "return Number(document.querySelector(arguments[0]).value)"
    suggested = browser.run(field, f"{MAIL} [name=queue_capacity]")
    assert suggested != mail()["queue_capacity"]
    browser.click(f"{MAIL} [type=submit]")
    eventually("the suggestion is applied", lambda: mail()["queue_capacity"] == suggested)


def edits_the_overload_settings(browser):
    def apply(wait, *expected):
        browser.type(f"{MAIL} [name=max_queue_wait]", wait)
        browser.click(f"{MAIL} [type=submit]")
        browser.await_text(f"{MAIL} output", *expected)
        return [mail()[key] for key in ["auto_size", "low_priority", "max_queue_wait_ms"]]

    def toggle():
        for name in ["auto_size", "low_priority"]:
            browser.click(f"{MAIL} [name={name}]")

    toggle()
    assert apply("soon", "`max_queue_wait`", "a duration") == [False, False, None]
    assert apply("1s 500ms", "Applied") == [True, True, 1500]
    browser.await_text(f"{MAIL} .advice", "chooses its own size")
    field = "return document.querySelector(arguments[0] + ' [name=max_queue_wait]').value"
    eventually("the field follows the server", lambda: browser.run(field, MAIL) == "1500ms")
    toggle()
    backspace = "\ue003"
    assert apply(backspace, "Applied") == [False, False, None]


def keeps_text_as_text(browser, customers):
    def shows_the_error():
        customers.post([f"/orders/{MARKUP}/invoice"])
        return MARKUP in browser.run("return byId('failing').innerText")

    eventually("the error's text shows", shows_the_error)
    name = f"a/b? {MARKUP}"
    with open(settings, "a") as file:
        file.write(f'\n[executors."{name}"]\ncore-threads = 1\n')
    odd = ".pool[data-name^='a/b']"
    browser.await_text(f"{odd} h2", name)
    browser.await_text(f"{odd} form", "Apply")
    browser.type(f"{odd} [name=max_threads]", "3")
    browser.click(f"{odd} [type=submit]")
    browser.await_text("#events", name, "max_threads 1 → 3")
    assert browser.run("return document.images.length") == 0


def loads_nothing_from_outside(browser):
    loaded = browser.run("return performance.getEntriesByType('resource').map(each => each.name)")
    assert loaded and all(url.startswith(f"{shop}/admin/") for url in loaded), loaded
    # The refused edits are logged as coming from the network.
    errors = [each for each in browser.post("se/log", type="browser") if each["source"] != "network"]
    assert not errors, errors


overload()
browser = Browser()
try:
    browser.post("url", url=f"{shop}/admin/")
    shows_the_past_at_once(browser)
    shows_each_move(browser)
    if screenshot:
        browser.save(screenshot)
    status_follows_alarms_and_rejections(browser)

    browser.post("url", url=f"{shop}/admin")
    completed = mail()["completed"]
    with Customers(shop) as customers:
        follows_a_new_load(browser, completed)
        resizes(browser)
        applies_the_suggestion(browser)
        edits_the_overload_settings(browser)
        keeps_text_as_text(browser, customers)
    loads_nothing_from_outside(browser)
    os.kill(int(shop_pid), signal.SIGTERM)
    browser.await_text("#status", "Not connected")
finally:
    call("DELETE", browser.url)
print("the console works")
