//! What people are shown, and the files that they take away.

use crate::support::*;
use std::fs;

fn text(script: &str) -> String {
    run(script).shown.pop().unwrap().text
}

#[test]
fn a_model_tells_its_size_its_elements_and_its_modes() {
    let card = text(&format!("k ~ lognormal(mode = 2, std = 0.1)\n{}frame", frame("k", "5%", "1")));
    for part in [
        "1 degree of freedom, 2 states",
        "roof = oscillator(omega = k, zeta = 5%)",
        "random    k",
        "2      0.3183    3.142   0.05",
    ] {
        assert!(card.contains(part), "{card}");
    }
    assert!(
        text(
            "model m { structure([1, 1, 1], [[2, -1, 0], [-1, 2, -1], [0, -1, 1]], zeta = 2%, modes = 1) }\nm"
        )
        .contains("3 degrees of freedom, 2 states")
    );
    assert!(text("model m { cubic_spring(ground, body(1), 1) }\nm").contains("none to show"));
}

#[test]
fn a_distribution_tells_its_moments_even_where_it_has_none() {
    let card = text("exponential(mean = 2)");
    assert!(
        card.contains("std        2 (cov 100%)")
            && card.contains("median     1.386")
            && card.contains("density    █"),
        "{card}"
    );
    assert!(text("student_t(dof = 2)").contains("std        not finite"));
    assert_eq!(last("x ~ normal(0, 1)\nx"), "x ~ normal(mean = 0, std = 1)");
}

#[test]
fn a_result_ranks_its_design_point_by_importance() {
    let shown = text("R ~ normal(10, 1)\nS ~ normal(5, 2)\nform(R < S)");
    assert!(
        shown.contains("design point  S = 9   80% ████████████████\n              R = 9   20% ████\n"),
        "{shown}"
    );
}

#[test]
fn a_table_aligns_on_the_decimal_point() {
    assert_eq!(
        text("param d = 1\nsweep({p = normal_cdf(-d), q = d^3}, d = [0.5, 10])"),
        "   d           p          q\n───────────────────────────\n 0.5   3.085e-1       0.125\n10.0   7.620e-24   1000.000"
    );
}

#[test]
fn csv_keeps_every_digit_and_text_stays_text() {
    let folder = scratch("csv");
    let script = "let t = {name = [\"=1+1\", \"007\", \"a, \\\"b\\\"\", \"-x\"], v = [0.1 + 0.2, -1e-300, 3, 4]}\n\
                  write_csv(t, \"t.csv\")\nlet back = read_table(\"t.csv\")\nback.name == t.name and back.v == t.v\n\
                  param d = 1\nx ~ normal(0, 1)\nwrite_csv(sweep({ω = form(x > d)}, d = [0]), \"r.csv\")";
    assert_eq!(seldom_in(&folder, &["run", "-"], script).stdout, "true\n");
    assert_eq!(
        fs::read_to_string(folder.join("t.csv")).unwrap(),
        "\"name\",\"v\"\n\"'=1+1\",0.30000000000000004\n\"'007\",-1e-300\n\"a, \"\"b\"\"\",3\n\"'-x\",4\n"
    );
    assert!(
        fs::read_to_string(folder.join("r.csv"))
            .unwrap()
            .starts_with("\u{feff}\"d\",\"ω\",\"ω_error\",\"ω_warnings\"\n0,0.5,")
    );
    assert_fails("write_csv({a = [1], b = [1, 2]}, \"t.csv\")", "`b` has 2 items");
    assert_fails("write_csv([1], \"no/such/t.csv\")", "there is no folder");
}

#[test]
fn a_report_holds_everything_escaped_and_replaces_only_when_whole() {
    let folder = scratch("report");
    fs::write(folder.join("part.sel"), "param depth = 2 # <u>").unwrap();
    let script = "# <b>Pier</b>\nuse \"part.sel\"\nx ~ normal(0, 1)\n\"<script>\"\nmonte_carlo(x > 9, samples = 10)\n\
                  plot([1, depth], title = \"</svg><i>\", file = \"p.svg\")\nsweep({t = \"<img>\"}, depth = [1])\n";
    let arguments = ["run", "-", "--report", "out.html", "--seed", "42", "--set", "depth=3"];
    assert_eq!(seldom_in(&folder, &arguments, script).status, 0);
    let page = fs::read_to_string(folder.join("out.html")).unwrap();
    for part in [
        "&lt;script&gt;",
        "<dd>42</dd>",
        env!("CARGO_PKG_VERSION"),
        "depth = 3",
        "<li>Line 5: no failure in 10",
        "<li>Line 7: nothing",
        "Used: part.sel",
    ] {
        assert!(page.contains(part), "{part}");
    }
    assert!(page.contains(&fs::read_to_string(folder.join("p.svg")).unwrap()));
    assert!(
        ["<b>", "<u>", "<script", "<i>", "<img", "href", "src=", "url("]
            .iter()
            .all(|unsafe_part| !page.contains(unsafe_part))
    );

    assert_eq!(seldom_in(&folder, &arguments, &format!("{script}nope")).status, 1);
    assert_eq!(fs::read_to_string(folder.join("out.html")).unwrap(), page);
    assert_eq!(seldom_in(&folder, &["part.sel", "--report", "part.sel"], "").status, 2);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
}

#[test]
fn check_writes_no_file() {
    let folder = scratch("check");
    let exit =
        seldom_in(&folder, &["check", "-"], "write_csv([1], \"a.csv\")\nplot([1, 2], file = \"a.svg\")");
    assert_eq!((exit.status, fs::read_dir(&folder).unwrap().count()), (0, 0));
}
