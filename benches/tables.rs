//! Prints the tables of docs/performance.md. Each time is of the whole process, the best of three.

use serde_json::Value;
use std::process::Command;
use std::time::Instant;

/// The last value that the code shows on one thread, and the seconds it takes.
fn timed(code: &str) -> (Value, f64) {
    let once = |_| {
        let start = Instant::now();
        let output = Command::new(env!("CARGO_BIN_EXE_seldom"))
            .args(["--json", "--threads", "1", "-e", code])
            .output()
            .expect("seldom starts");
        let seconds = start.elapsed().as_secs_f64();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let line = String::from_utf8_lossy(&output.stdout).lines().last().map(serde_json::from_str::<Value>);
        (line.expect("a value is shown").expect("it is JSON")["value"].clone(), seconds)
    };
    (0..3).map(once).min_by(|a, b| a.1.total_cmp(&b.1)).expect("three runs")
}

fn main() {
    let paper = include_str!("../examples/primary-secondary.sel");
    let plant = paper.split("\"Table 2").next().unwrap_or(paper);
    let tower = "k[30] ~ lognormal(mean = 4000, cov = 10%)
        model tower {
            let floors = shear_building([1 for i in 1..30], k, [40 for i in 1..30])
            shake(kanai_tajimi(white_noise(psd = 0.01), 15.6, 0.6))
        }
        let drift = tower.floors[1].drift
        laplace(abs(drift) > 5 * at_mean(std(drift)) within 20)";
    let earthquake = include_str!("../examples/earthquake.sel");
    let from_rest = earthquake.split("\nfn damped").next().unwrap_or(earthquake);
    let skyscraper = "model tower {
            let floors = shear_building([1 for i in 1..500], [4e5 for i in 1..500], [400 for i in 1..500])
            shake(white_noise(psd = 0.01))
        }
        variance(tower.floors[500].x)";
    let frame = |spring: &str| {
        format!(
            "model frame {{\nlet roof = body(1)\n{spring}\ndamper(ground, roof, 0.6)\nshake(white_noise(psd = 1))\n}}\n"
        )
    };
    let hysteretic = frame("bouc_wen(ground, roof, stiffness = 40, alpha = 0.1, yield_displacement = 0.2)");
    println!("| Work | Time, ms |\n|---|--:|");
    for (work, code) in [
        ("Start-up", "1".to_string()),
        (
            "The three asymptotic estimates of Table 2",
            format!("{plant}sweep(laplace(overload), d = [3, 3.5, 4])"),
        ),
        ("`probability` of its limit, at d = 3", format!("{plant}probability(overload)")),
        (
            "A million samples of it, each a Lyapunov solve",
            format!("{plant}monte_carlo(overload, samples = 1e6)"),
        ),
        ("`laplace` on 30 storeys with 30 uncertain stiffnesses", tower.to_string()),
        ("A stationary variance of 500 storeys", skyscraper.to_string()),
        (
            "`form` from rest, under an envelope",
            format!("{from_rest}\nwp ~ uniform(0.65 * pi, 3.35 * pi)\nform(rupture)"),
        ),
        (
            "`simulate` of a linear oscillator, near 1e-6, to 3%",
            frame("spring(ground, roof, 40)") + "simulate(abs(frame.roof.x) > 2.1 within 10, tolerance = 3%)",
        ),
        (
            "`simulate` of a Bouc-Wen oscillator, near 1e-5, to 10%",
            hysteretic + "simulate(abs(frame.roof.x) > 2.75 within 10, tolerance = 10%)",
        ),
    ] {
        println!("| {work} | {:.0} |", 1e3 * timed(&code).1);
    }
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
