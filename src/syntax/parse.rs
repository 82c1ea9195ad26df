//! Turns pest's pairs into the syntax tree.

use super::grammar::{Grammar, Rule};
use super::hints::ACCUMULATE;
use super::precedence::{Token, group};
use super::tokens::tokens;
use super::{
    Argument, Clause, Expr, ExprKind, Function, Name, Operator, Span, Statement, StatementKind, SyntaxError,
    TextPiece, prepass,
};
use pest::Parser;
use std::sync::Arc;

/// Of one block, function or record. They are looked up one by one, so many more would take quadratic time.
const MAX_NAMES: usize = 10_000;

type Pair<'t> = pest::iterators::Pair<'t, Rule>;
type Parsed<T> = Result<T, SyntaxError>;

/// Parses a script that has been through `normalise`. `source` is the number that its spans carry.
pub fn parse(text: &str, source: usize) -> Parsed<Vec<Statement>> {
    let text = prepass::blank(text, source)?;
    let pairs =
        Grammar::parse(Rule::script, &text).map_err(|error| SyntaxError::of_pest(&error, &text, source))?;
    let builder = Builder { source, context: Context::TopLevel };
    pairs.filter(|pair| pair.as_rule() != Rule::EOI).map(|pair| builder.statement(pair)).collect()
}

struct Builder {
    source: usize,
    context: Context,
}

/// Where a statement stands, which decides what to write in place of an assignment.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    TopLevel,
    Block,
    Loop,
}

/// The children of a pair, without keywords and punctuation.
struct Children<'t>(std::vec::IntoIter<Pair<'t>>, Span);

impl<'t> Children<'t> {
    fn take(&mut self) -> Parsed<Pair<'t>> {
        self.0.next().ok_or_else(|| SyntaxError::new(self.1, "this is incomplete"))
    }
}

impl Builder {
    fn span(&self, pair: &Pair) -> Span {
        let start = pair.as_span().start();
        Span { source: self.source, start, end: start + pair.as_str().trim_end().len() }
    }

    fn parts<'t>(&self, pair: Pair<'t>) -> Children<'t> {
        use Rule::*;
        let span = self.span(&pair);
        let silent = [
            equals, open_brace, open_paren, fn_word, model_word, for_word, in_word, use_word, if_word,
            then_word, else_word,
        ];
        Children(
            pair.into_inner()
                .filter(|part| !silent.contains(&part.as_rule()))
                .collect::<Vec<_>>()
                .into_iter(),
            span,
        )
    }

    fn name(&self, pair: &Pair) -> Name {
        Name { text: pair.as_str().into(), span: self.span(pair) }
    }

    fn block(&self, pair: Pair, context: Context) -> Parsed<Vec<Statement>> {
        let inside =
            Self { context: if self.context == Context::Loop { Context::Loop } else { context }, ..*self };
        let (span, parts) = (self.span(&pair), self.parts(pair).0);
        refuse_many(parts.len(), span, "a block holds at most {} statements")?;
        parts.map(|pair| inside.statement(pair)).collect()
    }

    fn statement(&self, pair: Pair) -> Parsed<Statement> {
        let (rule, span) = (pair.as_rule(), self.span(&pair));
        let mut parts = self.parts(pair);
        let first = parts.take()?;
        let kind = match rule {
            Rule::definition => {
                let (name, value) = (self.name(&parts.take()?), self.expr(parts.take()?)?);
                match first.as_rule() {
                    Rule::let_word => StatementKind::Let(name, value),
                    Rule::param_word => StatementKind::Param(name, value),
                    _ => StatementKind::Limit(name, value),
                }
            }
            Rule::function => self.function(self.name(&first), parts)?,
            Rule::model => {
                StatementKind::Model(self.name(&first), self.block(parts.take()?, Context::Block)?)
            }
            Rule::for_loop => StatementKind::For(
                self.name(&first),
                self.expr(parts.take()?)?,
                self.block(parts.take()?, Context::Loop)?,
            ),
            Rule::use_file => StatementKind::Use(self.expr(first)?),
            _ => self.unmarked_statement(self.expr(first)?, parts)?,
        };
        Ok(Statement { kind, span })
    }

    fn function(&self, name: Name, mut parts: Children) -> Parsed<StatementKind> {
        let mut formals: Vec<(Name, Option<Expr>)> = Vec::new();
        loop {
            let part = parts.take()?;
            if part.as_rule() != Rule::formal {
                return Ok(StatementKind::Function(Arc::new(Function {
                    name,
                    formals,
                    body: self.expr(part)?,
                })));
            }
            let mut formal = self.parts(part);
            let name = self.name(&formal.take()?);
            refuse_many(formals.len() + 1, name.span, "a function takes at most {} arguments")?;
            refuse_repeat(&name, formals.iter().map(|(name, _)| name))?;
            formals.push((name, formal.0.next().map(|default| self.expr(default)).transpose()?));
        }
    }

    /// A statement that no keyword starts: an expression, `x ~ distribution` or `x' = rate`.
    fn unmarked_statement(&self, left: Expr, mut parts: Children) -> Parsed<StatementKind> {
        let Some(next) = parts.0.next() else { return Ok(StatementKind::Expression(left)) };
        let span = left.span;
        if next.as_rule() == Rule::tilde {
            let distribution = self.expr(parts.take()?)?;
            let (target, count) = match left.kind {
                ExprKind::Index(target, count) => (*target, Some(*count)),
                _ => (left, None),
            };
            let ExprKind::Name(text) = target.kind else {
                return Err(SyntaxError::new(span, "expected a name before `~`")
                    .help("write `x ~ normal(0, 1)`, or `x[3] ~ normal(0, 1)`"));
            };
            return Ok(StatementKind::Random { name: Name { text, span: target.span }, count, distribution });
        }
        if let ExprKind::Rate(state) = left.kind {
            return Ok(StatementKind::Equation { state: *state, rate: self.expr(next)? });
        }
        Err(self.assignment_error(&left, next.as_str()))
    }

    /// The language has no assignment. The hint says what was probably meant.
    fn assignment_error(&self, target: &Expr, value: &str) -> SyntaxError {
        let reads = |name: &str| tokens(value).iter().any(|token| token.text == name);
        let help = match (&target.kind, self.context) {
            (ExprKind::Name(name), Context::Loop) if reads(name) => {
                return SyntaxError::new(target.span, format!("a loop cannot update `{name}`: values do not change"))
                    .help(ACCUMULATE);
            }
            (ExprKind::If { .. }, Context::Loop) => format!("{ACCUMULATE}; `[… for i in 1..n if condition]` picks terms"),
            (ExprKind::Name(name), Context::Loop) => {
                format!("`let {name} = …` lasts for one pass; to keep each value, write `let xs = [f(i) for i in 1..n]`")
            }
            (ExprKind::Name(name), Context::TopLevel) if !reads(name) => {
                format!("write `let {name} = …`, or `param {name} = …` for a value to vary")
            }
            (ExprKind::Name(name), _) => format!("write `let {name} = …`"),
            (ExprKind::Call(..), Context::TopLevel | Context::Block) => "a function is `fn name(x) = …`".into(),
            _ => "values do not change: build a new one, as in `let xs = [f(i) for i in 1..n]`; compare with `==`".into(),
        };
        SyntaxError::new(target.span, "`=` alone does not assign").help(help)
    }

    fn expr(&self, pair: Pair) -> Parsed<Expr> {
        let (rule, span, text) = (pair.as_rule(), self.span(&pair), pair.as_str());
        let kind = match rule {
            Rule::expression => return self.expression(pair),
            Rule::group => return Ok(Expr { span, ..self.expr(self.parts(pair).take()?)? }),
            Rule::number => ExprKind::Number(
                number(text).ok_or_else(|| SyntaxError::new(span, "this number is too large"))?,
            ),
            Rule::constant if text == "none" => ExprKind::None,
            Rule::constant => ExprKind::Bool(text == "true"),
            Rule::name => ExprKind::Name(text.into()),
            Rule::text => {
                ExprKind::Text(pair.into_inner().map(|piece| self.piece(piece)).collect::<Parsed<_>>()?)
            }
            Rule::block => ExprKind::Block(self.block(pair, Context::Block)?),
            Rule::record => self.record(pair)?,
            Rule::lambda => self.lambda(pair)?,
            Rule::list => refuse_spaced_sign(&pair, span).and_then(|()| self.list(pair))?,
            _ => {
                let mut parts = self.parts(pair);
                let boxed = |pair: Pair| self.expr(pair).map(Box::new);
                ExprKind::If {
                    condition: boxed(parts.take()?)?,
                    then: boxed(parts.take()?)?,
                    otherwise: parts.0.next().map(boxed).transpose()?,
                }
            }
        };
        Ok(Expr { kind, span })
    }

    fn lambda(&self, pair: Pair) -> Parsed<ExprKind> {
        let mut parts = self.parts(pair);
        let (name, mut formals) = (self.name(&parts.take()?), Vec::<(Name, Option<Expr>)>::new());
        for text in name.text.split(['(', ')', ',', '=', '>', ' ', '\t']).filter(|text| !text.is_empty()) {
            let formal = Name { text: text.into(), span: name.span };
            refuse_many(formals.len() + 1, name.span, "a function takes at most {} arguments")?;
            refuse_repeat(&formal, formals.iter().map(|(name, _)| name))?;
            formals.push((formal, None));
        }
        Ok(ExprKind::Lambda(Arc::new(Function { name, formals, body: self.expr(parts.take()?)? })))
    }

    fn expression(&self, pair: Pair) -> Parsed<Expr> {
        let (span, mut tokens) = (self.span(&pair), Vec::new());
        for part in pair.into_inner() {
            if part.as_rule() == Rule::infix {
                tokens.push(Token::Infix(operator(part.as_str()), self.span(&part)));
                continue;
            }
            let mut operand = None;
            for (count, piece) in part.into_inner().enumerate() {
                let place = self.span(&piece);
                match (piece.as_rule(), operand.take()) {
                    _ if count > prepass::MAX_DEPTH => return Err(prepass::too_deep(place)),
                    (Rule::minus, _) => tokens.push(Token::Minus(place)),
                    (Rule::not_word, _) => tokens.push(Token::Not(place)),
                    (_, None) => operand = Some(self.expr(piece)?),
                    (_, Some(target)) => operand = Some(self.postfix(target, piece)?),
                }
            }
            tokens.extend(operand.map(Token::Operand));
        }
        group(tokens, span)
    }

    fn postfix(&self, target: Expr, pair: Pair) -> Parsed<Expr> {
        let (rule, span, target) = (pair.as_rule(), target.span.to(self.span(&pair)), Box::new(target));
        let mut parts = self.parts(pair);
        let kind = match rule {
            Rule::call => ExprKind::Call(
                target,
                parts.0.map(|argument| self.argument(argument)).collect::<Parsed<_>>()?,
            ),
            Rule::index => {
                let first = Box::new(self.expr(parts.take()?)?);
                match parts.0.next() {
                    Some(second) => ExprKind::Entry(target, [first, Box::new(self.expr(second)?)]),
                    None => ExprKind::Index(target, first),
                }
            }
            Rule::member => ExprKind::Member(target, self.name(&parts.take()?)),
            _ => ExprKind::Rate(target),
        };
        Ok(Expr { kind, span })
    }

    fn argument(&self, pair: Pair) -> Parsed<Argument> {
        let mut parts = self.parts(pair);
        let first = parts.take()?;
        Ok(match parts.0.next() {
            Some(value) => Argument { name: Some(self.name(&first)), value: self.expr(value)? },
            None => Argument { name: None, value: self.expr(first)? },
        })
    }

    fn record(&self, pair: Pair) -> Parsed<ExprKind> {
        let mut fields: Vec<(Name, Expr)> = Vec::new();
        let (span, parts) = (self.span(&pair), pair.into_inner());
        refuse_many(parts.len(), span, "a record holds at most {} fields")?;
        for field in parts {
            let mut parts = self.parts(field);
            let name = self.name(&parts.take()?);
            refuse_repeat(&name, fields.iter().map(|(name, _)| name))?;
            fields.push((name, self.expr(parts.take()?)?));
        }
        Ok(ExprKind::Record(fields))
    }

    fn list(&self, pair: Pair) -> Parsed<ExprKind> {
        let (mut items, mut clauses) = (Vec::new(), Vec::new());
        for part in pair.into_inner() {
            if part.as_rule() == Rule::clause {
                let mut parts = self.parts(part);
                let (name, list) = (self.name(&parts.take()?), self.expr(parts.take()?)?);
                if clauses.len() > prepass::MAX_DEPTH {
                    return Err(prepass::too_deep(name.span));
                }
                clauses.push(Clause {
                    name,
                    list,
                    filter: parts.0.next().map(|filter| self.expr(filter)).transpose()?,
                });
            } else {
                items.push(self.expr(part)?);
            }
        }
        Ok(match items.pop_if(|_| !clauses.is_empty()) {
            Some(item) => ExprKind::Comprehension(Box::new(item), clauses),
            None => ExprKind::List(items),
        })
    }

    fn piece(&self, pair: Pair) -> Parsed<TextPiece> {
        Ok(match (pair.as_rule(), pair.as_str()) {
            (Rule::interpolation, _) => TextPiece::Value(self.expr(self.parts(pair).take()?)?),
            (Rule::escape, "\\n") => TextPiece::Literal("\n".into()),
            (Rule::escape, "\\t") => TextPiece::Literal("\t".into()),
            (Rule::escape, escape) => TextPiece::Literal(escape[1..].into()),
            (_, characters) => TextPiece::Literal(characters.into()),
        })
    }
}

/// An error if `count` exceeds `MAX_NAMES`, which replaces the `{}` of the message.
fn refuse_many(count: usize, span: Span, message: &str) -> Parsed<()> {
    match count > MAX_NAMES {
        true => Err(SyntaxError::new(span, message.replace("{}", &MAX_NAMES.to_string()))
            .help("keep the numbers in a list or a file, and loop over them")),
        false => Ok(()),
    }
}

/// Refuses `[a -b]`, which is one item here but two in MATLAB.
fn refuse_spaced_sign(list: &Pair, span: Span) -> Parsed<()> {
    let (text, start, parts) = (list.as_str(), list.as_span().start(), list.clone().into_inner());
    let is_sign = |part: Pair| {
        let place = part.as_span().start() - start;
        let is_spaced_before_only = text[..place].ends_with([' ', '\t'])
            && !text[place..].chars().nth(1).is_some_and(char::is_whitespace);
        part.as_rule() == Rule::infix && ["-", "+"].contains(&part.as_str()) && is_spaced_before_only
    };
    match parts.len() == 1 && parts.flat_map(Pair::into_inner).any(is_sign) {
        true => Err(SyntaxError::new(span, "this could be one item or several")
            .help("put commas between items, or a space on both sides of the operator")),
        false => Ok(()),
    }
}

fn refuse_repeat<'a>(name: &Name, mut earlier: impl Iterator<Item = &'a Name>) -> Parsed<()> {
    match earlier.any(|other| other.text == name.text) {
        true => Err(SyntaxError::new(name.span, format!("`{}` appears twice", name.text))),
        false => Ok(()),
    }
}

/// The value of a token such as `5%`.
pub fn percentage(token: &str) -> Option<f64> {
    token.ends_with('%').then(|| number(token))?
}

fn number(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches('%').replace('_', "");
    // Shifting the decimal point, unlike dividing by 100, makes 1.1% the same number as 0.011.
    let value: f64 = match text.ends_with('%') {
        true => {
            format!("{digits}e-2").parse().or_else(|_| digits.parse().map(|value: f64| value / 100.0)).ok()?
        }
        false => digits.parse().ok()?,
    };
    value.is_finite().then_some(value)
}

fn operator(text: &str) -> Operator {
    match text {
        "**" | "^" => Operator::Power,
        "*" => Operator::Times,
        "/" => Operator::Over,
        "@" => Operator::MatrixTimes,
        "+" => Operator::Plus,
        ".." => Operator::Range,
        "<" => Operator::Less,
        "<=" => Operator::AtMost,
        ">" => Operator::Greater,
        ">=" => Operator::AtLeast,
        "==" => Operator::Equal,
        "!=" => Operator::Unequal,
        "and" => Operator::And,
        "or" => Operator::Or,
        "within" => Operator::Within,
        _ => Operator::Minus,
    }
}
