"""Chromium, with a recording as its microphone. OTOLITH_SCREENSHOTS names a folder for pictures."""

import contextlib
import functools
import http.server
import os
import shutil
import threading

import pytest
from conftest import CHECKOUT, NUMBER, SAMPLES, run, serving
from playwright.sync_api import expect, sync_playwright

WIDTHS = {"desktop": 1100, "phone": 360}
MARKUP = "<img src=x onerror=alert(1)> ' $(id)"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    microphone = tmp_path_factory.mktemp("microphone") / "number.wav"
    run("sox", SAMPLES / "digits.wav", "-r48000", microphone, "pad", "0.7", "0.2")
    flags = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}%noloop",
        "--host-resolver-rules=MAP intranet.test 127.0.0.1",
        "--no-proxy-server",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@contextlib.contextmanager
def visit(browser, url, may_listen=True, expected=None):
    """Fails if the page logs any error but the one that is expected."""
    with browser.new_context(permissions=["microphone"] * may_listen) as context:
        page, errors = context.new_page(), []
        page.on("console", lambda it: it.type in ("error", "warning") and errors.append(it.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(url)
        yield page
        assert [it for it in errors if not (expected and expected in it)] == []


@contextlib.contextmanager
def tool(browser, server, name, **options):
    with visit(browser, f"http://{server}/#{name}", **options) as page:
        section = page.locator(f"[data-tool={name}]")
        expect(section).to_be_visible()
        yield section


def look(section, name):
    page = section.page
    for device, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 640})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("OTOLITH_SCREENSHOTS"):
            page.wait_for_timeout(200)
            page.screenshot(path=f"{folder}/{name}-{device}.png", full_page=True)


def press(section, name):
    section.get_by_role("button", name=name, exact=True).press("Enter")


def run_curl(place, folder):
    command = place.locator(".curl pre").first.inner_text()
    return run("bash", "-ec", command, cwd=folder).decode()


def test_it_dials_by_voice_and_by_keys(browser, server, tmp_path):
    with tool(browser, server, "dial") as dial:
        dial.get_by_label("Pattern").fill("[2-9]X{5}")
        press(dial, "Speak")
        expect(dial.locator("#pad .lit")).to_be_visible()
        expect(dial.locator("#number.good")).to_have_text("415926")
        expect(dial.get_by_role("button", name="Speak")).to_be_visible()
        look(dial, "dial")
        shutil.copy(SAMPLES / "digits.wav", tmp_path / "call.wav")
        assert '"digits":"415926"' in run_curl(dial, tmp_path)

        for key in "907#":
            press(dial, key)
        expect(dial.locator("#number.bad")).to_have_text("907")
        expect(dial.locator(".verdict")).to_contain_text("too few digits")


def test_the_first_click_gives_the_right_words(browser, server):
    with tool(browser, server, "listen") as listen:
        press(listen, "Try a sample")
        expect(listen.locator(".words bdi")).to_have_text(NUMBER.split())


def test_it_hears_dropped_and_chosen_files(browser, server, tmp_path):
    with tool(browser, server, "listen") as listen:
        listen.get_by_label("Expect").select_option("digits")
        drop = """async (target) => {
            const dataTransfer = new DataTransfer();
            const sample = await (await fetch("console/sample.wav")).blob();
            dataTransfer.items.add(new File([sample], "digits.wav"));
            target.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }"""
        listen.evaluate(drop)
        expect(listen.locator(".words bdi")).to_have_text(NUMBER.split())
        expect(listen.locator("canvas")).to_be_visible()
        look(listen, "listen")

        run("ffmpeg", "-i", SAMPLES / "menu.wav", tmp_path / "memo.webm")
        (tmp_path / MARKUP).write_text("No audio at all.")
        for name, shown in [("memo.webm", "Refused"), (MARKUP, "plain text")]:
            expect(listen.get_by_role("button", name="Speak")).to_be_visible()
            listen.locator("[type=file]").set_input_files(tmp_path / name)
            expect(listen).to_contain_text(shown)
        assert "unsupported-audio" in run_curl(listen, tmp_path)
        assert listen.locator("img").count() == 0


def test_it_enrols_a_speaker(browser, server):
    with tool(browser, server, "speaker") as speaker:
        for row in (speaker.locator("li").nth(at) for at in (0, 1, -1)):
            row.locator("input").fill("4 1 5 9 2 6")
            press(row, "Record")
            expect(row).to_contain_text("done")
        speaker.get_by_label("Speaker's name").fill(MARKUP)
        press(speaker, "Enrol")
        expect(speaker.locator("#comparison h3")).to_have_text(["Before: right", "After: right"])
        expect(speaker.locator(".job")).to_contain_text("It used 2 of 2 recordings")
        expect(speaker.page.locator("#voice option")).to_have_text(["anyone", MARKUP])
        assert speaker.locator("img").count() == 0
        look(speaker, "speaker")


def test_it_fixes_a_grammar(browser, server, tmp_path):
    with tool(browser, server, "grammar") as grammar:
        source, sound = grammar.locator("#source"), (SAMPLES / "menu.jsgf").read_text()
        for right, wrong, mark in [
            ("[the] <who>", "[the] <whom>", "<whom>"),
            ("operator {", "oper★tor {", "oper★tor"),
            ("sales {sales} |", "sales {sales} ] |", "]"),
        ]:
            source.fill(sound.replace(right, wrong))
            expect(grammar.locator("mark")).to_have_text(mark)
        look(grammar, "grammar-error")
        source.fill(sound)
        expect(grammar.locator("#grammar-status")).to_have_text("No errors.")
        expect(grammar.locator("#automaton")).to_contain_text("billing")
        assert '"error":null' in run_curl(grammar, tmp_path)
        expect(grammar.locator("#grammar-listener .curl")).to_contain_text("operator {operator}")

        grammar.locator("[type=file]").set_input_files(SAMPLES / "menu.wav")
        expect(grammar.locator(".results")).to_contain_text("Tags: sales")
        grammar.get_by_label("Name").fill("menu")
        press(grammar, "Store")
        expect(grammar.page.locator("#expect")).to_contain_text("menu")
        look(grammar, "grammar")


def test_it_starts_and_follows_a_language_job(browser, server, tmp_path):
    text = tmp_path / "text.txt"
    text.write_text("habari ya asubuhi rafiki yangu\nninapenda kusoma vitabu vya hadithi\n" * 3)
    with tool(browser, server, "language") as language:
        language.get_by_label("Language code").fill("sw")
        language.get_by_label("or the clips").set_input_files(sorted(SAMPLES.glob("*.wav")))
        language.get_by_label("Text in the language").set_input_files(text)
        press(language, "Start")
        expect(language.locator(".job")).to_contain_text("The job succeeded")
        expect(language.page.locator("#model")).to_contain_text("sw")
        look(language, "language")
        language.page.reload()
        expect(language.locator(".job h3")).to_have_text("sw")


def test_it_shows_yoruba_as_it_is_typed(browser, server):
    with tool(browser, server, "yoruba") as yoruba:
        expect(yoruba.locator(".syllable").first).to_be_visible()
        look(yoruba, "yoruba")
        yoruba.locator("textarea").fill("ok")
        for key in ("ọ", "low `"):
            press(yoruba, key)
        expect(yoruba.locator(".syllable small[lang]")).to_have_text(["mid", "low"])


def test_it_says_why_there_is_no_microphone(browser, tmp_path):
    with serving(tmp_path, "--cors-origins=http://intranet.test") as server:
        elsewhere = server.replace("127.0.0.1", "intranet.test")
        for address, reason in [(server, "browser's settings"), (elsewhere, "HTTPS or localhost")]:
            with tool(browser, address, "listen", may_listen=False) as listen:
                press(listen, "Speak")
                expect(listen.get_by_role("status")).to_contain_text(reason)


def test_it_says_why_a_name_that_is_not_listed_is_refused(browser, server):
    elsewhere = server.replace("127.0.0.1", "intranet.test")
    with visit(browser, f"http://{elsewhere}/", expected="403") as page:
        expect(page.locator("body")).to_contain_text("--cors-origins")


def test_it_asks_for_a_key_and_never_shows_it(browser, keyed):
    with tool(browser, keyed[0], "dial", expected="401") as dial:
        dial.page.get_by_label("API key").fill(keyed[1])
        press(dial.page, "Use key")
        expect(dial.locator(".curl")).to_contain_text("$OTOLITH_KEY")
        press(dial, "Try a sample")
        expect(dial.locator("#number.good")).to_have_text("415926")
        assert keyed[1] not in dial.page.content()


def test_the_browser_example(browser, tmp_path):
    files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=CHECKOUT / "examples")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), files) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{site.server_port}"
        with (
            serving(tmp_path, f"--cors-origins={origin}") as server,
            visit(browser, f"{origin}/browser.html?server={server}") as page,
        ):
            press(page, "Say a number")
            expect(page.locator("output")).to_have_text("415926")
        site.shutdown()
