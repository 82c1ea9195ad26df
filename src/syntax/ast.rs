//! The syntax tree.

use std::sync::Arc;

/// A range of bytes in one of the sources of a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    pub source: usize,
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// The span that covers both.
    pub fn to(self, other: Span) -> Span {
        Span { start: self.start.min(other.start), end: self.end.max(other.end), ..self }
    }
}

#[derive(Clone)]
pub struct Name {
    pub text: Arc<str>,
    pub span: Span,
}

pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

pub enum StatementKind {
    Let(Name, Expr),
    Param(Name, Expr),
    Limit(Name, Expr),
    /// `name ~ distribution`, or `name[count] ~ distribution`
    Random {
        name: Name,
        count: Option<Expr>,
        distribution: Expr,
    },
    /// `state' = rate`
    Equation {
        state: Expr,
        rate: Expr,
    },
    Function(Arc<Function>),
    Model(Name, Vec<Statement>),
    For(Name, Expr, Vec<Statement>),
    Use(Expr),
    Expression(Expr),
}

pub struct Function {
    pub name: Name,
    /// Each argument, with its default.
    pub formals: Vec<(Name, Option<Expr>)>,
    pub body: Expr,
}

pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub enum ExprKind {
    None,
    Bool(bool),
    Number(f64),
    Text(Vec<TextPiece>),
    Name(Arc<str>),
    List(Vec<Expr>),
    Comprehension(Box<Expr>, Vec<Clause>),
    Record(Vec<(Name, Expr)>),
    Block(Vec<Statement>),
    If {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Option<Box<Expr>>,
    },
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// Operators applied from left to right. It is flat so that a long sum is not a deep tree.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(Box<Expr>, Vec<Argument>),
    Index(Box<Expr>, Box<Expr>),
    /// `matrix[row, column]`
    Entry(Box<Expr>, [Box<Expr>; 2]),
    Member(Box<Expr>, Name),
    /// `x => …`. Its name is its head, such as `x =>`, which no script can refer to.
    Lambda(Arc<Function>),
    /// `signal'`
    Rate(Box<Expr>),
}

/// A part of a string: its characters, or a `{value}` within it.
pub enum TextPiece {
    Literal(String),
    Value(Expr),
}

/// `for name in list if filter`
pub struct Clause {
    pub name: Name,
    pub list: Expr,
    pub filter: Option<Expr>,
}

pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Power,
    Times,
    Over,
    MatrixTimes,
    Plus,
    Minus,
    Range,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
    And,
    Or,
    Within,
}
