/// Formulas and small matrices are many small allocations, a sixth of an asymptotic estimate's time with glibc's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    seldom::command_line()
}
