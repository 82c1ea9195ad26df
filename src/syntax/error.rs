//! Syntax errors in the user's words.

use super::Span;
use super::parse::Rule;
use pest::error::{Error, ErrorVariant, InputLocation};

#[derive(Debug)]
pub struct SyntaxError {
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
    /// More text could still make it right, so a REPL should read on.
    pub unfinished: bool,
}

impl SyntaxError {
    pub(super) fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: None, unfinished: false }
    }

    pub(super) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(super) fn of_pest(error: &Error<Rule>, text: &str, source: usize) -> Self {
        let (InputLocation::Pos(start) | InputLocation::Span((start, _))) = error.location;
        let (before, rest) = text.split_at(start);
        let ErrorVariant::ParsingError { positives, .. } = &error.variant else {
            return Self::new(Span { source, start, end: start }, "this is nested too deeply");
        };
        let wants = |rule: Rule| positives.contains(&rule);
        let expected = [
            (Rule::then_word, "`then`"),
            (Rule::in_word, "`in`"),
            (Rule::open_brace, "`{`"),
            (Rule::infix, "an operator, a comma or the end of the statement"),
            (Rule::operand, "a value"),
            (Rule::equals, "`=`"),
            (Rule::open_paren, "`(`"),
            (Rule::name, "a name"),
            (Rule::formal, "the name of an argument"),
            (Rule::field, "`name = value`"),
            (Rule::text, "a path in quotes"),
            (Rule::escape, "one of the escapes \\n \\t \\\" \\\\ \\{ \\}"),
        ];
        let value_wanted =
            wants(Rule::operand) || wants(Rule::argument) || wants(Rule::plain) || wants(Rule::number);
        let expected = match expected.into_iter().find(|(rule, _)| wants(*rule)) {
            _ if value_wanted && !wants(Rule::infix) => "a value",
            Some((Rule::open_brace, _)) if wants(Rule::equals) => "`=` or `{`",
            Some((_, words)) => words,
            None => "something else",
        };
        if rest.trim().is_empty() {
            let end = before.trim_end().len();
            let span = Span { source, start: text.floor_char_boundary(end.saturating_sub(1)), end };
            return Self {
                unfinished: value_wanted || wants(Rule::then_word),
                ..Self::new(span, format!("expected {expected} after this"))
            };
        }
        let word = rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or("");
        let token = if word.is_empty() { &rest[..rest.ceil_char_boundary(1)] } else { word };
        let found = if token == "\n" {
            "the end of the line".into()
        } else {
            format!("`{}`", token.escape_debug()).replace("\\'", "'")
        };
        let span = Span { source, start, end: start + if token == "\n" { 0 } else { token.len() } };
        Self {
            help: habit(before, rest, word, wants(Rule::infix)),
            ..Self::new(span, format!("expected {expected}, but found {found}"))
        }
    }
}

/// A hint for what other languages would accept here.
fn habit(before: &str, rest: &str, word: &str, after_value: bool) -> Option<String> {
    const KEYWORDS: [&str; 15] = [
        "let", "param", "limit", "fn", "model", "for", "in", "use", "if", "then", "else", "not", "and", "or",
        "within",
    ];
    let by_start = [
        ("&", "write `and`"),
        ("|", "write `or`; for a magnitude, `abs(x)`"),
        ("!", "write `not`"),
        ("~=", "write `!=`"),
        ("%", "comments start with `#`, and a percent sign follows its number directly, as in `5%`"),
        ("/", "comments start with `#`"),
        (":", "a range is `1..n`, a named argument is `name = value`, and a block is `{ … }`"),
        ("=", "compare with `==`; name a value with `let name = …`"),
        ("'", "text goes in double quotes"),
        ("\\", "in a path, write `/` or `\\\\`"),
    ];
    let line = before.rsplit('\n').next().unwrap_or("").trim();
    let hint = match by_start.into_iter().find(|(start, _)| rest.starts_with(start)) {
        _ if line.ends_with('.') && rest.starts_with(['*', '/', '^']) => {
            "operators already act on each element: leave out the dot"
        }
        _ if line.is_empty() && rest.starts_with(['+', '*']) => {
            "to continue a line, end the one before with the operator"
        }
        Some((_, hint)) => hint,
        None if word == "else" => "put `else` on the line of its `if`, or the whole choice in parentheses",
        None if line.ends_with("return") => "a function gives the value of its last line: leave `return` out",
        None if KEYWORDS.contains(&word) && !after_value => {
            return Some(format!("`{word}` is a keyword, so it cannot be a name"));
        }
        None if ["def", "function"].contains(&line) => "a function is `fn name(x) = …`",
        None if after_value && !word.is_empty() && !KEYWORDS.contains(&word) => {
            "a product needs `*`, items need commas between them, and numbers have no units"
        }
        None if line.starts_with("if ") => "a choice is `if condition then a else b`",
        None if ["let ", "param ", "limit "].iter().any(|keyword| line.starts_with(keyword))
            && !line.contains('=') =>
        {
            return Some(format!("write `{line} = …`"));
        }
        None => return None,
    };
    Some(hint.into())
}
