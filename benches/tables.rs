//! Prints the tables of docs/performance.md. Each time is of the whole process, the best of three.

use serde_json::Value;
use std::process::Command;
use std::time::Instant;

/// The last value that the code shows on one thread, and the seconds it takes.
fn timed(code: &str) -> (Value, f64) {
    on_threads("1", code)
}

fn on_threads(threads: &str, code: &str) -> (Value, f64) {
    let once = |_| {
        let start = Instant::now();
        let output = Command::new(env!("CARGO_BIN_EXE_seldom"))
            .args(["--json", "--threads", threads, "-e", code])
            .output()
            .expect("seldom starts");
        let seconds = start.elapsed().as_secs_f64();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let line = String::from_utf8_lossy(&output.stdout).lines().last().map(serde_json::from_str::<Value>);
        (line.expect("a value is shown").expect("it is JSON")["value"].clone(), seconds)
    };
    (0..3).map(once).min_by(|a, b| a.1.total_cmp(&b.1)).expect("three runs")
}

/// A shear building with an uncertain stiffness in each storey, and the `drift` of its first.
fn tower(storeys: usize) -> String {
    format!(
        "k[{storeys}] ~ lognormal(mean = 4e4, cov = 10%)
        let ones = [1 for i in 1..{storeys}]
        model tower {{
            let floors = shear_building(ones, k, 200 * ones)
            shake(kanai_tajimi(white_noise(psd = 0.01), 15.6, 0.6))
        }}
        let drift = tower.floors[1].drift\n"
    )
}

/// The declarations of an example: all that comes before a piece of its text.
fn before(example: &str, text: &str) -> String {
    example.split(text).next().unwrap_or(example).to_string() + "\n"
}

fn frame(spring: &str) -> String {
    format!(
        "model frame {{\nlet roof = body(1)\n{spring}\ndamper(ground, roof, 0.6)\nshake(white_noise(psd = 1))\n}}\n"
    )
}

fn workloads() {
    let plant = before(include_str!("../examples/primary-secondary.sel"), "\"Table 2");
    let from_rest = before(include_str!("../examples/earthquake.sel"), "\nfn damped")
        + "wp ~ uniform(0.65 * pi, 3.35 * pi)\n";
    let hysteretic = frame("bouc_wen(ground, roof, stiffness = 40, alpha = 0.1, yield_displacement = 0.2)");
    let sway = "laplace(abs(drift) > 5 * at_mean(std(drift)) within 20)";
    println!("| Work | One thread, ms | Two, ms |\n|---|--:|--:|");
    for (work, model, question) in [
        ("Start-up", "", "1"),
        ("`probability` of the limit of Table 2", &plant, "probability(overload)"),
        (
            "A sweep of 2000 asymptotic estimates of it",
            &plant,
            "len(sweep(laplace(overload), d = linspace(3, 4, 2000)))",
        ),
        (
            "A sweep of 100 of its probabilities",
            &plant,
            "len(sweep(probability(overload), d = linspace(3, 4, 100)))",
        ),
        ("5 million samples of it, each a Lyapunov solve", &plant, "monte_carlo(overload, samples = 5e6)"),
        ("50 million", &plant, "monte_carlo(overload, samples = 5e7)"),
        ("`laplace` on 30 storeys with 30 uncertain stiffnesses", &tower(30), sway),
        ("The same on 100", &tower(100), sway),
        ("`form` from rest, under an envelope", &from_rest, "form(rupture)"),
        (
            "50,000 Bouc-Wen histories of 2500 steps",
            &hysteretic,
            "simulate(frame.roof.x, time = 10, dt = 0.004, samples = 5e4)",
        ),
    ] {
        let [one, two] = ["1", "2"].map(|threads| 1e3 * on_threads(threads, &format!("{model}{question}")).1);
        println!("| {work} | {one:.0} | {two:.0} |");
    }
}

fn exact_rule() {
    let pump = before(include_str!("../examples/pump.sel"), "\"With both");
    let mounts = pump.replace("ws ~ lognormal(mean = 18", "param mounts = 18\nws ~ lognormal(mean = mounts");
    let any_drift = "probability(max([abs(floor.drift) for floor in tower.floors]) > 5 * at_mean(std(drift)) within 20, rule = \"exact\")";
    println!("\n| Work | Time, s |\n|---|--:|");
    for (work, script) in [
        ("The README's pump, 3e-3, to 1%", pump + "probability(rupture, rule = \"exact\")"),
        ("A stiffer one, 1e-8, to 1%", include_str!("peers/first-passage.sel").into()),
        (
            "`solve` for the mounts that give 1e-4",
            mounts + "solve(probability(rupture, rule = \"exact\") == 1e-4, mounts = [18, 30])",
        ),
        ("Any drift of 20 uncertain storeys, to 1%", tower(20) + any_drift),
        ("A Bouc-Wen oscillator, 3e-6, to 5%", include_str!("peers/rare-hysteresis.sel").into()),
    ] {
        println!("| {work} | {:.2} |", timed(&script).1);
    }
}

fn updating() {
    let building = |n: usize, modes: usize, damping: &str| {
        format!(
            "k[{n}] ~ lognormal(median = 1000, log_std = 0.15)
            model m {{ shear_building(mass = 1, stiffness = k, {damping}) }}
            let f = modes(m).frequency[1..{modes}]
            let measured = 0.98 * at_mean(f)
            probability(k[1] < 800, given = observed(measured, normal(f, 0.005 * measured)))"
        )
    };
    let many = |family: &str| {
        format!(
            "a ~ normal(0, 100)\nb ~ lognormal(median = 1, log_std = 1)\nlet law = {family}(mean = a, std = b)\nx ~ law
            probability(x > 22, given = observed(sample({family}(mean = 10, std = 2), 10000), law))"
        )
    };
    let thirty = "x[30] ~ lognormal(median = 1, log_std = 0.3)\nS ~ gumbel(mean = 0.5, cov = 10%)
        probability(min(x) < S, given = observed(1.05 * (1..30), normal(cumsum(1 / x), 0.02)))";
    println!("\n| Work, to 1% | Time, s |\n|---|--:|");
    for (work, script) in [
        ("8 storeys from 4 frequencies", building(8, 4, "damping = 0.001 * k")),
        ("The same with modal damping, `zeta`", building(8, 4, "zeta = 2%")),
        ("30 storeys from 6 frequencies", building(30, 6, "damping = 0.001 * k")),
        ("A failure of 2e-5, with 30 springs updated from 30 deflections", thirty.into()),
        ("A rare value, given 10,000 normal observations", many("normal")),
        ("The same for Gumbel's distribution", many("gumbel")),
    ] {
        println!("| {work} | {:.2} |", timed(&script).1);
    }
}

fn sizes() {
    println!("\n| States | Parameters | Variance, ms | Gradient, ms | Hessian, ms |\n|--:|--:|--:|--:|--:|");
    let time =
        |storeys: usize, question: String| format!("{:.0}", 1e3 * timed(&(tower(storeys) + &question)).1);
    for (storeys, count) in [(100, 25), (100, 50), (100, 100), (125, 125), (250, 250), (500, 500)] {
        let of = |function: &str| format!("sum(at_mean({function}(variance(drift), k[1..{count}])))");
        let [value, gradient] =
            ["at_mean(variance(drift))".into(), of("gradient")].map(|question| time(storeys, question));
        let hessian = if storeys == 100 { time(storeys, of("hessian")) } else { String::new() };
        println!("| {} | {count} | {value} | {gradient} | {hessian} |", 2 * storeys + 2);
    }
}

fn main() {
    workloads();
    exact_rule();
    updating();
    sizes();
    println!("\n| Problem | Reference | Value | Error | Evaluations | Time, ms |\n|---|--:|--:|--:|--:|--:|");
    for problem in include_str!("reliability.txt").split("\n== ").skip(1) {
        let (heading, script) = problem.split_once('\n').expect("a script follows its heading");
        let (result, seconds) = timed(&format!("{script}\nprobability(failure)"));
        let [value, error, evaluations] =
            ["value", "error", "evaluations"].map(|field| result[field].as_f64().expect(field));
        println!(
            "| {} | {value:.3e} | {:.2}% | {evaluations} | {:.0} |",
            heading.replace(' ', " | "),
            100.0 * error / value,
            1e3 * seconds
        );
    }
}
