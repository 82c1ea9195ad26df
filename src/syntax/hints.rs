//! Hints for what MATLAB, Python and other languages would accept.

use super::tokens::KEYWORDS;

const COMMENT: &str = "comments start with `#`, and a percent sign follows its number directly, as in `5%`";
const REMAINDER: &str = "the remainder of a over b is `mod(a, b)`; comments start with `#`";
const FUNCTION: &str = "a function is `fn name(x) = …`";
const LAMBDA: &str =
    "a function without a name is `x => …` or `(a, b) => …`; one with a name is `fn name(x) = …`";
const RETURN: &str = "a function gives the value of its last line: leave `return` out";
const LET: &str = "name a value with `let name = …`";
const LOOP: &str = "a loop is `for i in 1..n { … }`, with both ends included";
const CHOICE: &str = "a choice is `if condition then a else b`";
const UPDATE: &str =
    "values do not change: name a new one with `let`, or add up terms as in `sum([f(i) for i in 1..n])`";
pub const ACCUMULATE: &str = "in place of the loop, write `sum([f(i) for i in 1..n])`, or `product`, `min` or `max`; \
                              a recurrence is a function that calls itself";
const LINEAR_SOLVE: &str = "the u of K u = f is `linear_solve(K, f)`";
const FACTORIAL: &str = "n factorial is `product(1..n)`";
const GAMMA: &str = "the gamma function of a positive x is `exp(ln_gamma(x))`";
const HELP: &str = "`seldom doc NAME` or `:help NAME` explains a function";
const CONTINUATION: &str = "a line continues by itself after an operator, or inside brackets";
const MATRIX: &str =
    "items need commas between them, and a matrix is a list of rows, as in `[[1, 2], [3, 4]]`";
const NO_IMPORT: &str =
    "every function is built in, so nothing is imported; `use \"file.sel\"` runs another script";

/// Hints by the word that a line starts with.
const OPENINGS: [(&[&str], &str); 9] = [
    (&["help", "doc"], HELP),
    (&["def", "function"], FUNCTION),
    (&["import", "from"], NO_IMPORT),
    (&["var", "const", "double", "float", "int", "global"], LET),
    (&["clear", "clc", "close", "format"], "a script starts afresh, so leave this line out"),
    (&["while"], "there is no `while`; use `for i in 1..n { … }`, a function that calls itself, or `solve`"),
    (&["elif", "elseif"], "write `else if condition then …`"),
    (&["return"], RETURN),
    (&["print", "disp"], "write `print(value)`"),
];

/// Hints by the symbol that the parser rejected. The first match counts.
const SYMBOLS: [(&[&str], &str); 15] = [
    (
        &["?"],
        "`seldom doc NAME` or `:help NAME` explains a function, and a choice is `if condition then a else b`",
    ),
    (&["&"], "write `and`"),
    (&["|"], "write `or`; for a magnitude, `abs(x)`"),
    (&["~="], "write `!=`"),
    (&["!", "~"], "write `not`"),
    (&["%"], COMMENT),
    (&["/", "*/", "\"\""], "comments start with `#`"),
    (&[":="], LET),
    (&[":"], "a range is `1..n`, a named argument is `name = value`, and a block is `{ … }`"),
    (&["=>"], "\"at least\" is `>=`; a function without a name is `x => …` or `(a, b) => …`"),
    (&["="], "compare with `==`; name a value with `let name = …`"),
    (&["'"], "text goes in double quotes"),
    (&["@("], LAMBDA),
    (&["√"], "write `sqrt(x)`"),
    (&["°"], "angles are in radians: multiply degrees by `pi / 180`"),
];

/// A hint for a syntax error. `before` and `rest` are the script on either side of it, and `word` starts `rest`.
/// `after_value` says that an operator could have stood there.
pub(super) fn hint(before: &str, rest: &str, word: &str, after_value: bool) -> Option<String> {
    let line = before.rsplit('\n').next().unwrap_or("").trim();
    let first = line.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or("");
    let in_list = line.matches('[').count() > line.matches(']').count();
    let last_nonempty_line = before.trim_end().rsplit('\n').next().unwrap_or("").trim();
    let by_symbol = SYMBOLS.iter().find(|(starts, _)| starts.iter().any(|start| rest.starts_with(start)));
    let is_digit = |text: &str| text.trim_start().starts_with(|c: char| c.is_ascii_digit());
    let hint = match by_symbol {
        _ if let Some((_, hint)) = OPENINGS.iter().find(|(words, _)| words.contains(&line)) => hint,
        _ if line.ends_with("return") => RETURN,
        _ if line.ends_with("lambda") => LAMBDA,
        _ if line.ends_with('.') && rest.starts_with(['*', '/', '^']) => {
            "operators already act on each element: leave out the dot"
        }
        _ if line.is_empty() && rest.starts_with(['+', '*']) => {
            "to continue a line, end the one before with the operator"
        }
        _ if line.is_empty() && rest.starts_with(">>") => "leave out the prompt",
        _ if line.ends_with(['+', '-', '*', '/']) && rest.starts_with(['=', '+']) => UPDATE,
        _ if (line.ends_with("..") && rest.starts_with('.')) || rest.starts_with("\\\n") => CONTINUATION,
        _ if rest.starts_with('\\') && after_value => LINEAR_SOLVE,
        _ if rest.starts_with('!') && after_value => FACTORIAL,
        _ if rest.starts_with('\\') => "in a path, write `/` or `\\\\`",
        _ if after_value && (line.ends_with('%') || rest.starts_with('%')) => {
            if is_digit(rest.trim_start_matches('%')) { REMAINDER } else { COMMENT }
        }
        _ if first == "for" && rest.starts_with([':', '=', '\n']) => LOOP,
        _ if (word == "if" && after_value) || (first == "if" && rest.starts_with([':', '{'])) => CHOICE,
        _ if line.ends_with('f') && rest.starts_with('"') => {
            "any text takes values in braces: leave out the `f`"
        }
        _ if line.ends_with('"') && rest.starts_with(':') => "a record is `{name = value}`",
        _ if in_list && after_value && (rest.starts_with(';') || is_digit(rest)) => MATRIX,
        Some((_, hint)) => hint,
        None if rest.starts_with(',') && after_value => "a list goes in `[ ]`, and decimals follow a point",
        None if word == "else" => "put `else` on the line of its `if`, or the whole choice in parentheses",
        None if KEYWORDS.contains(&word) && !after_value => {
            return Some(format!("`{word}` is a keyword, so it cannot be a name"));
        }
        None if after_value && !word.is_empty() && !KEYWORDS.contains(&word) => {
            "a product needs `*`, items need commas between them, and numbers have no units"
        }
        None if last_nonempty_line.starts_with("if ") => CHOICE,
        None if ["let", "param", "limit"].contains(&first) && line != first && !line.contains('=') => {
            return Some(format!("write `{line} = …`"));
        }
        None => return None,
    };
    Some(hint.into())
}

/// Names that other languages have built in.
const NAMES: &[(&[&str], &str)] = &[
    (&["t"], "the clock is `time`"),
    (&["True", "False", "None", "TRUE", "FALSE"], "write `true`, `false` or `none`"),
    (
        &["np", "numpy", "math", "scipy", "stats", "plt"],
        "every function is built in: write `sqrt(2)`, `pi` and `linear_solve(K, f)`",
    ),
    (&["end"], "the last item is `xs[len(xs)]`, and a block ends with `}`"),
    (&["length", "numel", "size"], "write `len(xs)`"),
    (&["range", "arange"], "write `1..n`, which includes both ends, or `linspace(start, stop, count)`"),
    (&["zeros"], "write `[0 for i in 1..n]`"),
    (&["ones"], "write `[1 for i in 1..n]`"),
    (&["eye"], "write `identity(n)`"),
    (&["diag"], "write `diagonal(xs)`"),
    (&["sorted"], "write `sort(xs)`"),
    (&["concatenate", "hstack", "horzcat", "append"], "write `concat(xs, ys)`"),
    (&["interp", "interp1", "interp1d"], "write `interpolate(xs, ys, x)`"),
    (&["quad", "integral", "trapz"], "write `integrate(x => …, a, b)`"),
    (&["percentile", "prctile"], "write `quantile(xs, 95%)`"),
    (&["array"], "a list is already an array: write `[1, 2]`"),
    (&["dot", "matmul"], "the matrix product is `a @ b`"),
    (&["disp", "fprintf", "printf"], "write `print(\"x is {x}\")`"),
    (&["rem", "fmod"], "the remainder of a over b is `mod(a, b)`"),
    (&["pow", "power"], "write `a^b`"),
    (&["log2"], "write `ln(x) / ln(2)`"),
    (&["e"], "write `exp(1)`"),
    (&["nan", "NaN"], "there is no NaN: whatever is undefined is an error"),
    (&["prod"], "write `product(xs)`"),
    (&["var"], "write `variance(x)`"),
    (&["normcdf", "Phi", "ndtr"], "write `normal_cdf(x)`"),
    (&["norminv", "ndtri", "ppf"], "write `normal_quantile(p)`"),
    (&["normpdf"], "write `normal_pdf(x)`"),
    (&["N", "norm", "rand", "randn", "normrnd"], "a random parameter is declared as in `x ~ normal(0, 1)`"),
    (&["fzero", "fsolve", "brentq"], "write `solve(f == 0, x = [low, high])`"),
    (&["inv"], "write `inverse(K)`, or `linear_solve(K, f)` for the u of K u = f"),
    (&["linsolve", "mldivide", "spsolve", "linalg"], LINEAR_SOLVE),
    (&["gammaln", "lgamma", "loggamma"], "write `ln_gamma(x)`"),
    (&["Gamma", "tgamma", "Γ"], GAMMA),
    (&["factorial"], FACTORIAL),
    (&["fitdist", "mle"], "write `fit(gumbel, data)`"),
    (&["help", "doc"], HELP),
    (&["who", "whos", "clear"], "in the REPL, `:vars` lists your definitions and `:reset` forgets them"),
    (&["eig"], "`modes(model)` gives the frequencies and the damping"),
];

/// What to write in Seldom for a name that another language has built in.
pub fn foreign_name(name: &str) -> Option<&'static str> {
    NAMES.iter().find(|(names, _)| names.contains(&name)).map(|(_, hint)| *hint)
}

/// What to write for a call such as `gamma(x)`, which is a function elsewhere but a distribution here.
pub fn foreign_call(name: &str, arguments: usize) -> Option<&'static str> {
    Some(match (name, arguments) {
        ("gamma", 1) => GAMMA,
        ("beta", 2) => "the beta function is `exp(ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b))`",
        ("logistic", 1) => "the logistic function is `1 / (1 + exp(-x))`",
        _ => return None,
    })
}

/// What to write for a member of NumPy's arrays or Python's lists.
pub fn foreign_member(name: &str) -> Option<&'static str> {
    match name {
        "T" => Some("write `transpose(A)`"),
        "append" => Some(
            "values do not change: write `concat(xs, [x])`, or build the whole list, as in `[f(i) for i in 1..n]`",
        ),
        "shape" | "size" => foreign_name("size"),
        "dot" => foreign_name(name),
        _ => None,
    }
}
