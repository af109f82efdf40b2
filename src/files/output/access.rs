//! Keeps an output from anybody who cannot read its inputs, or the file that it replaces.
//!
//! This is done with Unix modes. On Windows an output takes the rights of its folder.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::Path;

const OWNER: u32 = 0o700;
const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;
const EVERYBODY: u32 = OWNER | GROUP | OTHERS;

/// The permissions of one file or folder.
#[derive(Clone, Copy)]
struct FileRights {
    mode: u32,
    /// The group that the mode's middle digit applies to. A file with an access control list has
    /// none, because that digit is then the most that any entry of the list may grant.
    group: Option<u32>,
    /// The bits of a digit that reading needs. Reading a folder also needs the right to enter it.
    reading: u32,
}

impl FileRights {
    /// Returns `None` for a path that does not exist, a pipe or a device.
    #[cfg(unix)]
    fn of(path: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let metadata = fs::metadata(path).ok().filter(|it| it.is_file() || it.is_dir())?;
        let group = access_list(path).is_none().then(|| metadata.gid());
        let reading = if metadata.is_dir() { 0o5 } else { 0o4 };
        Some(Self { mode: metadata.mode() & EVERYBODY, group, reading })
    }

    #[cfg(not(unix))]
    fn of(_: &Path) -> Option<Self> {
        None
    }

    /// The mode bits that a copy in `group` may have.
    fn allowed_in(self, group: Option<u32>) -> u32 {
        let can_read = |digit: u32| digit & self.reading == self.reading;
        match (can_read(self.mode >> 3), can_read(self.mode)) {
            (true, true) => EVERYBODY,
            _ if group.is_none() || group != self.group => OWNER,
            (true, false) => OWNER | GROUP,
            (false, true) => OWNER | OTHERS,
            (false, false) => OWNER,
        }
    }
}

/// The users who can read all of a set of inputs. With no inputs, that is everybody.
#[derive(Clone, Default)]
pub(crate) struct Readers(Vec<FileRights>);

impl Readers {
    pub fn of(inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        Self(inputs.into_iter().filter_map(|input| FileRights::of(input.as_ref())).collect())
    }

    /// The mode bits that an output in `group` may have.
    fn allowed_in(&self, group: Option<u32>) -> u32 {
        self.0.iter().fold(EVERYBODY, |mode, input| mode & input.allowed_in(group))
    }

    /// The narrower mode that the new entry at `path` needs, if its mode lets in too many users.
    fn narrower_mode(&self, path: &Path) -> Option<u32> {
        let FileRights { mode, group, .. } = FileRights::of(path)?;
        Some(mode & self.allowed_in(group)).filter(|&narrower| narrower != mode)
    }

    /// Makes a folder. The umask and the parent decide its permissions, for these readers only.
    pub fn create_folder(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)?;
        let Some(mode) = self.narrower_mode(path) else { return Ok(()) };
        fs::remove_dir(path)?;
        create_folder_with_mode(path, mode)
    }

    /// Makes a file that only these readers may read. If `older` exists, the file is to replace it,
    /// and inherits its owner and permissions.
    pub(super) fn create_file(&self, path: &Path, older: &Path) -> io::Result<File> {
        if let Ok(metadata) = fs::metadata(older) {
            let file = create_file_with_mode(path, 0o600)?;
            self.inherit(&file, older, &metadata);
            return Ok(file);
        }
        let file = File::create_new(path)?;
        let Some(mode) = self.narrower_mode(path) else { return Ok(file) };
        // Changing the mode is not enough: whoever has opened the file by now could go on reading.
        fs::remove_file(path)?;
        create_file_with_mode(path, mode)
    }

    /// Gives `file` the owner and permissions of `older`, as far as the system allows: only root
    /// gives files away, and some file systems have no modes.
    #[cfg(unix)]
    fn inherit(&self, file: &File, older: &Path, metadata: &Metadata) {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

        let (mut mode, mut list) = (metadata.mode(), access_list(older));
        let mut group = list.is_none().then(|| metadata.gid());
        if fchown(file, None, Some(metadata.gid())).is_err() {
            // The file is in another group, whose members get no more than anybody had.
            mode &= !GROUP | mode << 3;
            (group, list) = (None, None);
        }
        let allowed = self.allowed_in(group);
        set_access_list(file, list.filter(|_| allowed == EVERYBODY));
        let _ = file.set_permissions(fs::Permissions::from_mode(mode & allowed));
        let _ = fchown(file, Some(metadata.uid()), None);
    }

    #[cfg(not(unix))]
    fn inherit(&self, file: &File, _: &Path, metadata: &Metadata) {
        let _ = file.set_permissions(metadata.permissions());
    }
}

/// Makes a folder that only its owner can enter.
pub(super) fn create_private_folder(path: &Path) -> io::Result<()> {
    create_folder_with_mode(path, OWNER)
}

fn create_folder_with_mode(path: &Path, _mode: u32) -> io::Result<()> {
    let builder = &mut fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, _mode);
    builder.create(path)
}

fn create_file_with_mode(path: &Path, _mode: u32) -> io::Result<File> {
    let options = &mut File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(options, _mode);
    options.write(true).create_new(true).open(path)
}

#[cfg(target_os = "linux")]
const ACCESS_LIST: &str = "system.posix_acl_access";

#[cfg(target_os = "linux")]
fn access_list(path: &Path) -> Option<Vec<u8>> {
    const LARGEST_ATTRIBUTE: usize = 1 << 16;
    let mut list = vec![0; LARGEST_ATTRIBUTE];
    let length = rustix::fs::getxattr(path, ACCESS_LIST, &mut list[..]).ok()?;
    Some(list[..length].to_vec())
}

/// With no `list`, removes the list that the file may have inherited from its folder.
#[cfg(target_os = "linux")]
fn set_access_list(file: &File, list: Option<Vec<u8>>) {
    let _ = match list {
        Some(list) => {
            rustix::fs::fsetxattr(file, ACCESS_LIST, &list, rustix::fs::XattrFlags::empty())
        }
        None => rustix::fs::fremovexattr(file, ACCESS_LIST),
    };
}

#[cfg(all(unix, not(target_os = "linux")))]
fn access_list(_: &Path) -> Option<Vec<u8>> {
    None
}

#[cfg(all(unix, not(target_os = "linux")))]
fn set_access_list(_: &File, _: Option<Vec<u8>>) {}
