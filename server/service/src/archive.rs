//! ZIP and tar files, the second with or without gzip. Their makers are not trusted.

use std::io::{self, Cursor, Read};
use std::path::Path;

use flate2::Compression;
use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use unicode_normalization::UnicodeNormalization;

use crate::error::{Error, excerpt};

pub(crate) const MOST_FILES: usize = 50_000;
const MOST_BYTES: u64 = 1 << 30;
const DEEPEST: usize = 16;
const LONGEST_NAME: usize = 250;
/// A tar's own records of a file, its long name among them, are read into memory.
const LARGEST_HEADER: u64 = 1 << 20;

fn damaged(cause: impl ToString) -> Error {
    Error::BadArchive(format!(
        "it is cut off, damaged, encrypted, or no ZIP or tar ({})",
        excerpt(&cause.to_string())
    ))
}

/// The path with `/` between its names, which stays inside whatever folder it is joined to. None for a hidden file.
pub(crate) fn inner_path(written: &str) -> Result<Option<String>, Error> {
    let names =
        Vec::from_iter(written.split(['/', '\\']).filter(|name| !matches!(*name, "" | ".")));
    let has_drive = |name: &&str| name.len() > 1 && name.as_bytes()[1] == b':';
    let problem = if written.starts_with(['/', '\\'])
        || names.iter().any(|it| *it == ".." || has_drive(it))
    {
        "leads out of its folder".into()
    } else if names.len() > DEEPEST || names.iter().any(|it| it.len() > LONGEST_NAME) {
        format!("is more than {DEEPEST} deep, or has a name of more than {LONGEST_NAME} bytes")
    } else if written.contains(char::is_control) {
        "has a control character".into()
    } else {
        let is_hidden =
            names.is_empty() || names.iter().any(|it| it.starts_with('.') || *it == "__MACOSX");
        return Ok((!is_hidden).then(|| names.join("/").nfc().collect()));
    };
    Err(Error::BadArchive(format!("the path {:?} {problem}", excerpt(written))))
}

/// It fails when it has given all that is allowed.
struct Metered<'a, R>(R, &'a std::cell::Cell<u64>);

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.set(
            self.1
                .get()
                .checked_sub(count as u64)
                .ok_or_else(|| io::Error::other("a header is too large"))?,
        );
        Ok(count)
    }
}

/// Hands over each file's [`inner_path`] and its content.
pub(crate) fn for_each_file(
    archive: &[u8],
    mut take: impl FnMut(String, &mut dyn Read) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut files, mut bytes) = (0, 0u64);
    let mut entry =
        |name: &str, [is_file, is_folder]: [bool; 2], size: u64, content: &mut dyn Read| {
            (files, bytes) = (files + 1, bytes.saturating_add(size));
            if files > MOST_FILES || bytes > MOST_BYTES {
                return Err(Error::ArchiveTooLarge { files: MOST_FILES, bytes: MOST_BYTES });
            }
            let mut content = content.take(size);
            match inner_path(name)? {
                Some(path) if is_file => take(path, &mut content)?,
                Some(path) if !is_folder => {
                    return Err(Error::BadArchive(format!(
                        "{:?} is a link, or no plain file",
                        excerpt(&path)
                    )));
                }
                _ => {}
            }
            io::copy(&mut content, &mut io::sink()).map_err(damaged)?;
            // Reading past the end makes a ZIP check its sum.
            match (content.limit(), content.into_inner().read(&mut [0]).map_err(damaged)?) {
                (0, 0) => Ok(()),
                _ => Err(damaged("a file has the wrong size")),
            }
        };
    if archive.starts_with(b"PK") {
        let mut zip = zip::ZipArchive::new(Cursor::new(archive)).map_err(damaged)?;
        return (0..zip.len()).try_for_each(|index| {
            let mut file = zip.by_index(index).map_err(damaged)?;
            // Many programs write UTF-8 and do not say so.
            let name = str::from_utf8(file.name_raw()).unwrap_or(file.name()).to_owned();
            entry(&name, [file.is_file(), file.is_dir()], file.size(), &mut file)
        });
    }
    let plain: Box<dyn Read> = if archive.starts_with(&[0x1f, 0x8b]) {
        Box::new(MultiGzDecoder::new(archive))
    } else {
        Box::new(archive)
    };
    let allowed = LARGEST_HEADER.into();
    let mut tar = tar::Archive::new(Metered(plain, &allowed));
    for file in tar.entries().map_err(damaged)? {
        let mut file = file.map_err(|_| damaged("a header cannot be read"))?;
        let (name, kind) =
            (String::from_utf8_lossy(&file.path_bytes()).into_owned(), file.header().entry_type());
        allowed.set(file.size().saturating_add(LARGEST_HEADER));
        entry(
            &name,
            [kind.is_file(), kind.is_dir() || kind.is_pax_global_extensions()],
            file.size(),
            &mut file,
        )?;
    }
    // And gzip its own.
    io::copy(&mut tar.into_inner(), &mut io::sink()).map(drop).map_err(damaged)
}

/// `path` is an [`inner_path`].
pub(crate) fn write_file(folder: &Path, path: &str, content: &mut dyn Read) -> Result<(), Error> {
    use io::ErrorKind::{
        AlreadyExists, InvalidData, InvalidFilename, InvalidInput, NotADirectory, Other,
        UnexpectedEof,
    };
    let file = folder.join(path);
    let written = std::fs::create_dir_all(file.parent().unwrap_or(folder))
        .and_then(|()| io::copy(content, &mut std::fs::File::create_new(&file)?));
    written.map(drop).map_err(|error| match error.kind() {
        AlreadyExists | NotADirectory => {
            Error::BadRequest(format!("two files are called {:?}", excerpt(path)))
        }
        InvalidData | InvalidFilename | InvalidInput | Other | UnexpectedEof => damaged(error),
        _ => Error::NoScratch(error),
    })
}

/// A .tar.gz of the folder, which is called `name` in it.
pub(crate) fn pack(folder: &Path, name: &str) -> io::Result<Vec<u8>> {
    let mut tar = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::new(3)));
    tar.mode(tar::HeaderMode::Deterministic);
    tar.sparse(false);
    tar.append_dir_all(name, folder)?;
    tar.into_inner()?.finish()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn files(archive: &[u8]) -> Result<Vec<(String, usize)>, String> {
        let mut all = Vec::new();
        let take = |path, content: &mut dyn Read| {
            all.push((path, io::copy(content, &mut io::sink()).map_err(damaged)? as usize));
            Ok(())
        };
        for_each_file(archive, take).map(|()| all).map_err(|error| error.to_string())
    }

    fn tar_of(name: &str, kind: tar::EntryType, size: u64) -> Vec<u8> {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(kind);
        header.set_size(size);
        header.set_cksum();
        [header.as_bytes(), &[0; 3 << 19][..if size > 512 { 3 << 19 } else { 1536 }]].concat()
    }

    fn zip_of(names: &[&str]) -> Vec<u8> {
        let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for name in names {
            zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(b"abc").unwrap();
        }
        zip.finish().unwrap().into_inner()
    }

    #[test]
    fn paths_stay_inside() {
        let zip = zip_of(&["./a\\e\u{301}.wav", "__MACOSX/a", "a/._b"]);
        assert_eq!(files(&zip).unwrap(), [("a/é.wav".into(), 3)]);
        for name in ["../a", "a/../../b", "/etc/a", "..\\a", "C:/a", "\\a"] {
            assert!(files(&zip_of(&[name])).unwrap_err().contains("leads out"), "{name}");
            assert!(
                files(&tar_of(name, tar::EntryType::Regular, 3)).unwrap_err().contains("leads out"),
                "{name}"
            );
        }
        for kind in [tar::EntryType::Symlink, tar::EntryType::Link, tar::EntryType::Fifo] {
            assert!(files(&tar_of("a", kind, 0)).unwrap_err().contains("is a link"));
        }
        assert!(
            inner_path(&"a/".repeat(DEEPEST)).is_ok()
                && inner_path(&"a/".repeat(DEEPEST + 1)).is_err()
        );
    }

    #[test]
    fn sizes_are_refused_before_anything_is_read() {
        assert!(
            files(&tar_of("a", tar::EntryType::Regular, MOST_BYTES + 1))
                .unwrap_err()
                .contains("limit")
        );
        assert!(
            files(&tar_of("a", tar::EntryType::GNULongName, MOST_BYTES))
                .unwrap_err()
                .contains("header")
        );
        let many = |count| files(&tar_of("a", tar::EntryType::Regular, 0)[..512].repeat(count));
        assert_eq!(many(MOST_FILES).unwrap().len(), MOST_FILES);
        assert!(many(MOST_FILES + 1).unwrap_err().contains("limit"));
    }

    #[test]
    fn a_folder_comes_back_whole_or_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        write_file(folder.path(), "a/b", &mut &b"content"[..]).unwrap();
        assert!(
            write_file(folder.path(), "a/b/c", &mut io::empty())
                .unwrap_err()
                .to_string()
                .contains("two files")
        );
        let (packed, zip) = (pack(folder.path(), "top").unwrap(), zip_of(&["a"]));
        assert_eq!(files(&packed).unwrap(), [("top/a/b".into(), 7)]);
        for archive in [packed, zip] {
            (2..archive.len()).for_each(|end| assert!(files(&archive[..end]).is_err(), "{end}"));
        }
    }
}
