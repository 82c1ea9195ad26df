//! Code in colour, for the terminal and for the report.

use crate::render::{Style, escape};
use crate::syntax::tokens::{Kind, Token, tokens};

/// The ANSI attribute and the HTML class of a token that has a colour.
fn look(token: &Token) -> Option<(&'static str, &'static str)> {
    Some(match token.kind {
        Kind::Comment => ("2", "comment"),
        Kind::Text => ("32", "text"),
        Kind::Number => ("33", "number"),
        Kind::Keyword => ("35", "keyword"),
        Kind::Symbol if token.text == "~" => ("35", "keyword"),
        Kind::Function => ("36", "function"),
        Kind::Name | Kind::Symbol => return None,
    })
}

fn joined(code: &str, dressed: impl Fn(&Token) -> String) -> String {
    let (mut text, mut end) = (String::new(), 0);
    for token in tokens(code) {
        text = text + &code[end..token.range.start] + &dressed(&token);
        end = token.range.end;
    }
    text + &code[end..]
}

/// The bracket that opens the one just before the `cursor` is underlined.
pub fn ansi(code: &str, cursor: Option<usize>) -> String {
    let (mut open, mut partner) = (Vec::new(), None);
    for token in tokens(code).iter().filter(|token| cursor.is_some_and(|cursor| token.range.end <= cursor)) {
        match token.text {
            "(" | "[" | "{" => open.push(token.range.start),
            ")" | "]" | "}" => partner = open.pop().filter(|_| cursor == Some(token.range.end)),
            _ => {}
        }
    }
    joined(code, |token| {
        let attribute =
            if partner == Some(token.range.start) { Some("1;4") } else { look(token).map(|look| look.0) };
        Style { colour: attribute.is_some(), ..Style::PLAIN }.paint(attribute.unwrap_or(""), token.text)
    })
}

pub fn html(code: &str) -> String {
    joined(code, |token| match look(token) {
        Some((_, class)) => format!("<span class=\"{class}\">{}</span>", escape(token.text)),
        None => escape(token.text),
    })
}
