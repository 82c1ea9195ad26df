fn main() -> std::process::ExitCode {
    seldom::command_line()
}
