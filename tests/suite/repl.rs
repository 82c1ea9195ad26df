//! The REPL through a pseudo-terminal, read as a terminal would show it.

use crate::support::*;
use pty_process::blocking::{Command, Pty, open};
use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

const INTERRUPT: &str = "\x03";
const ENDLESS: &str = "monte_carlo(x > 1, samples = 1e12)\r";

struct Screen {
    keys: Arc<Pty>,
    bytes: Receiver<Vec<u8>>,
    terminal: vt100::Parser,
    raw: Vec<u8>,
    child: std::process::Child,
}

impl Screen {
    fn open(folder: &Path, arguments: &[&str], columns: u16, no_colour: &str) -> Self {
        let size = |cells: u16| cells.try_into().unwrap();
        let (pty, pts) = open().unwrap();
        pty.resize(pty_process::Size::new(200, columns)).unwrap();
        let command = Command::new(env!("CARGO_BIN_EXE_seldom")).args(arguments).current_dir(folder);
        let command =
            command.env("TERM", "xterm").env("NO_COLOR", no_colour).env("SELDOM_HISTORY", "history");
        let (child, keys, (sender, bytes)) = (command.spawn(pts).unwrap(), Arc::new(pty), channel());
        let (reader, mut buffer) = (keys.clone(), [0; 4096]);
        std::thread::spawn(move || {
            while let Ok(count @ 1..) = (&*reader).read(&mut buffer) {
                let _ = sender.send(buffer[..count].to_vec());
            }
        });
        let mut screen = Self {
            keys,
            bytes,
            terminal: vt100::Parser::new(size(200), size(columns), 0),
            raw: Vec::new(),
            child,
        };
        screen.wait(|text| text.ends_with(">>>"));
        screen
    }

    fn new(name: &str) -> Self {
        Self::open(&scratch(name), &[], 100, "")
    }

    /// The limit only keeps a failure from hanging.
    #[track_caller]
    fn wait(&mut self, is_there: impl Fn(&str) -> bool) -> String {
        let start = std::time::Instant::now();
        loop {
            let text = self.terminal.screen().contents().trim_end().to_string();
            if is_there(&text) {
                return text;
            }
            let Ok(bytes) = self.bytes.recv_timeout(Duration::from_secs(120).saturating_sub(start.elapsed()))
            else {
                panic!("the screen stays at\n{text}")
            };
            self.terminal.process(&bytes);
            self.raw.extend(bytes);
        }
    }

    /// Types, and waits until some words are on the screen.
    #[track_caller]
    fn press(&mut self, keys: &str, words: &str) -> String {
        (&*self.keys).write_all(keys.as_bytes()).unwrap();
        self.wait(|text| text.contains(words))
    }

    /// Types on a cleared screen, and gives the screen at the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str) -> String {
        (&*self.keys).write_all(b"\x0c").unwrap();
        self.wait(|text| text == ">>>");
        (&*self.keys).write_all(format!("{keys}\r").as_bytes()).unwrap();
        self.wait(|text| text.ends_with("\n>>>"))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn the_help_alone_leads_to_a_plotted_probability() {
    let mut screen = Screen::new("tour");
    let help = screen.enter(":help");
    let tour: Vec<&str> = help.lines().filter(|line| line.starts_with("  ")).collect();
    let shown = screen.enter(&format!("\x1b[200~{}\x1b[201~", tour.join("\r")));
    assert!(shown.contains("design point") && shown.contains("1e-4 ┤") && shown.contains('●'), "{shown}");
    assert!(screen.enter(":vars").contains("sway    limit state"));
}

#[test]
fn typing_is_coloured_completed_and_hinted() {
    let mut screen = Screen::new("typing");
    screen.press("model m {\rlet a = oscil\t", "oscillator(mass = 1, omega?");
    assert_eq!(screen.terminal.screen().cell(1, 4).unwrap().fgcolor(), vt100::Color::Idx(5));
    screen.press("period = 2, ze\t5%)\r}\r", "zeta = 5%)\n    }\n>>>");
    assert!(screen.enter("modes(m).peri\t").contains("\n[2]\n"));
    screen.press("laplace(1, \t", "\ngiven =  rule =   space =\n");
}

#[test]
fn history_outlives_the_session_and_can_be_searched() {
    let folder = scratch("history");
    let mut screen = Screen::open(&folder, &[], 100, "");
    screen.enter("sum([1,\r20])");
    screen.enter("300");
    assert!(screen.enter("ans + 1").contains("\n301\n"));
    (&*screen.keys).write_all(b":quit\r").unwrap();
    assert!(screen.child.wait().unwrap().success());
    assert!(Screen::open(&folder, &[], 100, "").enter("\x12sum").contains("\n21\n"));
}

#[test]
fn long_work_shows_its_estimate_and_ctrl_c_keeps_every_definition() {
    let mut screen = Screen::new("interrupt");
    screen.enter("x ~ normal(0, 1); param d = 1; fn f(n) = if n < 2 then n else f(n - 1) + f(n - 2)");
    for (work, sign) in [(&*format!("param d = 2; {ENDLESS}"), " s  0.15"), ("f(80)\r", " s  working")] {
        screen.enter("1");
        screen.press(work, sign);
        let shown = screen.press(INTERRUPT, "are kept\n>>>");
        assert!(!shown.contains('▕'), "{shown}");
    }
    assert!(screen.enter("[d, std(x), ans]").contains("\n[1, 1, 1]\n"));
}

#[test]
fn no_color_and_a_narrow_window_are_respected() {
    let mut screen = Screen::open(&scratch("narrow"), &[], 40, "1");
    screen.enter("R ~ normal(10, 1); S ~ normal(5, 2)");
    for input in
        ["form(R < S)", "compare(R < S)", "R", "plot(R)", "plot(R < S)", ":functions", ":vars", "nope"]
    {
        let shown = screen.enter(input);
        assert!(shown.lines().count() > 3 && shown.lines().all(|line| line.chars().count() <= 40), "{shown}");
    }
    let raw = String::from_utf8_lossy(&screen.raw);
    assert!(
        raw.split("\x1b[")
            .skip(1)
            .all(|code| !code.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').starts_with('m'))
    );
}

#[test]
fn a_saved_session_replays_what_worked_from_another_folder() {
    let folder = scratch("save");
    let model = format!(
        "{NORMALS}param d = 1\nlet scale = read_table(\"t.csv\").s[1]\nlimit f = x + y > scale * d\n"
    );
    for (name, text) in [
        ("in/m.sel", format!("{model}correlate(x, y, gaussian = 0.5)")),
        ("in/t.csv", "s\n2\n".into()),
        ("out/kept.sel", "1".into()),
    ] {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text).unwrap();
    }
    let mut screen = Screen::open(&folder, &["run", "-i", "in/m.sel", "--set", "d=3"], 100, "");
    assert!(screen.enter("param d = 9; nope").contains("not defined"));
    assert!(screen.enter("form(f).beta^2").contains("\n12\n"));
    fs::write(folder.join("in/m.sel"), model).unwrap();
    screen.enter(":reload");
    assert!(screen.enter("form(f).beta^2").contains("\n18\n"));
    assert!(screen.enter("param d = 2; x ~ normal(1, 1); form(f).beta^2").contains("\n4.5\n"));
    assert!(screen.enter(":time 2 * ans").contains("\n9\ntook "));
    assert!(screen.enter(":save out/kept.sel").contains("exists already"));
    screen.enter(":save out/all.sel");
    assert_eq!(seldom_in(&folder, &["out/all.sel"], "").stdout, "12\n18\n4.5\n9\n");
    screen.enter(":reset");
    assert!(screen.enter("d").contains("not defined"));
}

#[test]
fn commands_work_through_a_pipe_without_prompts_or_escapes() {
    let exit = seldom(&[], "let a = [1,\n2]\nnope\n:time sum(a)\n:quit\n5");
    assert_eq!((exit.status, exit.stdout.as_str()), (1, "3\n"));
    assert!(exit.stderr.contains("took") && !exit.stderr.contains('\x1b'));
}
