use crate::support::*;
use serde_json::{Value, json};

fn rows(exit: &Exit) -> Vec<Value> {
    assert_eq!(exit.status, 0, "{}", exit.stderr);
    exit.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn json_gives_one_object_for_each_value_with_every_digit() {
    let exit =
        seldom(&["run", "--json", "-"], "let a = 1\n0.1 +\n0.2\nx ~ normal(0, 1)\n{f = 2 * x, far = inf}");
    assert_eq!(
        rows(&exit),
        [json!({"line": 2, "value": 0.1 + 0.2}), json!({"line": 5, "value": {"f": "2 * x", "far": "inf"}})]
    );
}

#[test]
fn set_replaces_a_declaration_and_refuses_other_names() {
    let code = "param d = 3; x ~ normal(0, 1); let e = 1; d * x";
    assert_eq!(rows(&seldom(&["-e", code, "--json", "--set", "d=50%", "--set", "x=2*4"], ""))[0]["value"], 4);
    let exit = seldom(&["-e", code, "--set", "e=2"], "");
    assert_eq!((exit.status, exit.stdout.as_str()), (2, ""));
}

#[test]
fn results_depend_on_the_seed_and_not_on_the_threads() {
    let script = seldom(&["example", "pump"], "").stdout + "monte_carlo(rupture, samples = 100001)";
    let output = |flags: &[&str]| rows(&seldom(&[&["run", "--json", "-"], flags].concat(), &script));
    assert_eq!(output(&["--threads", "1"]), output(&["--threads", "3"]));
    assert_ne!(output(&[]), output(&["--seed", "1"]));
}

#[test]
fn the_exit_status_tells_a_fault_from_a_misuse() {
    let exit = seldom(&["run", "-"], "1\nnope\n3");
    assert_eq!((exit.status, exit.stdout.as_str()), (1, "1\n"));
    assert!(exit.stderr.contains("stdin:2:1"));
    assert_eq!(seldom(&["no-such-file.sel"], "").status, 1);
    for misuse in [&["run"][..], &["--threads", "0"], &["doc", "nope"], &["example", "nope"], &["--set", "d"]]
    {
        assert_eq!(seldom(misuse, "").status, 2);
    }
}

#[test]
fn check_finds_mistakes_past_an_estimator_without_running_it() {
    let script = "x ~ normal(0, 1)\nlet r = monte_carlo(x > 1, samples = 1e12)\nlet p = 1 / r.value\np\n";
    let exit = seldom(&["check", "-"], script);
    assert_eq!((exit.status, exit.stdout.as_str()), (0, ""));
    assert!(
        seldom(&["check", "-"], &format!("{script}laplace(x, spaec = 1)"))
            .stderr
            .contains("did you mean `space`")
    );
}

#[test]
fn use_reads_files_beside_the_script_and_refuses_a_circle() {
    let folder = scratch("use");
    std::fs::create_dir_all(folder.join("parts")).unwrap();
    for (name, text) in [
        ("main", "use \"parts/a.sel\"\ntwice(k)"),
        ("parts/a", "use \"b.sel\"\nparam k = 4"),
        ("parts/b", "fn twice(x) = 2 * x"),
        ("circle", "use \"circle.sel\""),
    ] {
        std::fs::write(folder.join(format!("{name}.sel")), text).unwrap();
    }
    let run = |name: &str| seldom(&[folder.join(name).to_str().unwrap(), "--set", "k=5"], "");
    assert_eq!(run("main.sel").stdout, "10\n");
    assert!(run("circle.sel").stderr.contains("uses itself"));
}

#[test]
fn a_sweep_gives_the_same_on_any_number_of_threads_whatever_its_rows_do() {
    let script = seldom(&["example", "pump"], "").stdout
        + "param d = 1\nfn deep(n) = if n == 0 then 0 else 1 + deep(n - 1)\n\
           fn row() { if d == 25 then print(d); laplace(abs(plant.pump.drift) > 0.01 + d / 500 within 20) }\n\
           sweep({p = row(), few = monte_carlo(wp > 14, samples = 100).value}, d = 1..40)\n\
           sweep({p = laplace(rupture), n = deep(40 * d)}, d = 1..30)\n\
           sweep({p = laplace(rupture), root = sqrt(20 - deep(d))}, d = 1..30)";
    let [one, three] =
        ["1", "3"].map(|threads| seldom(&["run", "--json", "-", "--threads", threads], &script));
    assert!(one.stderr.contains("d = 21") && one.stdout.contains("\"value\":25"), "{}", one.stderr);
    assert_eq!((one.stdout, one.stderr), (three.stdout, three.stderr));
}

#[test]
fn completions_offer_commands_flags_examples_and_functions() {
    for shell in ["bash", "zsh"] {
        let script = seldom(&["completions", shell], "").stdout;
        assert!(
            ["check", "--report", "primary-secondary", "kanai_tajimi"]
                .iter()
                .all(|word| script.contains(word))
        );
    }
    assert!(seldom(&["completions", "fish"], "").stdout.contains("complete -c seldom"));
}

#[test]
fn the_library_runs_a_file_with_a_seed_and_settings() {
    let folder = scratch("library");
    std::fs::write(folder.join("law.sel"), "param m = 0\nx ~ normal(m, 1)").unwrap();
    std::fs::write(folder.join("main.sel"), "use \"law.sel\"\nmonte_carlo(x, samples = 100)").unwrap();
    let (runner, main) = (seldom::Runner::new().seed(3).set("m", "50%"), folder.join("main.sel"));
    let exit = seldom_in(&folder, &["main.sel", "--json", "--seed", "3", "--set", "m=0.5"], "");
    let value = runner.run_file(&main).unwrap().shown.remove(0).value;
    assert_eq!(exit.stdout, format!("{}\n", json!({"line": 2, "value": value})));
    assert!(runner.run("1").unwrap_err().to_string().contains("no parameter `m`"));
    assert_eq!(runner.run_file(folder.join("none.sel")).unwrap_err().line(), None);
}
