//! Writes a file so that it is either whole or as it was.

use atomic_write_file::AtomicWriteFile;
use std::io::{self, Write};
use std::path::Path;

/// What can be known before there is anything to write. A problem is worded to follow the file's name.
pub fn check(path: &Path) -> Result<(), String> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let problem = match path.metadata() {
        Ok(found) if found.is_dir() => "it is a folder".into(),
        Ok(found) if found.permissions().readonly() => "it is read-only".into(),
        _ if path.file_name().is_none() => "it is not the name of a file".into(),
        Err(_) if !folder.is_dir() => format!("there is no folder `{}`", folder.display()),
        _ => return Ok(()),
    };
    Err(format!("cannot be written: {problem}"))
}

pub fn write(path: &Path, content: &str) -> Result<(), String> {
    check(path)?;
    let replace = || -> io::Result<()> {
        // A device or a pipe is written to, and a link stays a link.
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return std::fs::write(path, content);
        }
        let mut file = AtomicWriteFile::open(path.canonicalize().unwrap_or(path.into()))?;
        file.write_all(content.as_bytes())?;
        crate::job::checkpoint();
        file.commit()
    };
    replace().map_err(|error| format!("cannot be written: {error}"))
}
