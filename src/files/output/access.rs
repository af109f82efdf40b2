//! Who may read an output: those who could read the one that it replaces, and nobody else.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::Path;

/// Makes a file that is to replace `older`. If there is none, the umask decides, as for any file.
pub(super) fn create_like(path: &Path, older: &Path) -> io::Result<File> {
    let Ok(metadata) = fs::metadata(older) else { return File::create_new(path) };
    let mut options = File::options();
    // Whoever opened it now could go on reading, whatever its mode becomes.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create_new(true).open(path)?;
    inherit(&file, older, &metadata);
    Ok(file)
}

/// Makes a folder that only its owner can enter.
pub(super) fn create_private_folder(path: &Path) -> io::Result<()> {
    let builder = &mut fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
    builder.create(path)
}

/// Does what the system allows: only root gives files away, and some file systems have no modes.
#[cfg(unix)]
fn inherit(file: &File, older: &Path, metadata: &Metadata) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    const GROUP: u32 = 0o070;

    let mut mode = metadata.mode();
    if fchown(file, None, Some(metadata.gid())).is_ok() {
        copy_access_list(file, older);
    } else {
        // The file is in another group, whose members get no more than anybody had.
        mode &= !GROUP | mode << 3;
    }
    let _ = file.set_permissions(fs::Permissions::from_mode(mode));
    let _ = fchown(file, Some(metadata.uid()), None);
}

#[cfg(not(unix))]
fn inherit(file: &File, _: &Path, metadata: &Metadata) {
    let _ = file.set_permissions(metadata.permissions());
}

/// Where a file has an access control list, its mode shows the list's mask in place of the group's
/// rights, so the mode alone would let the group in.
#[cfg(target_os = "linux")]
fn copy_access_list(file: &File, older: &Path) {
    use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};
    const NAME: &str = "system.posix_acl_access";
    const LARGEST_ATTRIBUTE: usize = 1 << 16;

    let mut list = vec![0; LARGEST_ATTRIBUTE];
    let _ = match getxattr(older, NAME, &mut list[..]) {
        Ok(length) => fsetxattr(file, NAME, &list[..length], XattrFlags::empty()),
        // The folder may have given the new file one.
        Err(_) => fremovexattr(file, NAME),
    };
}

#[cfg(all(unix, not(target_os = "linux")))]
fn copy_access_list(_: &File, _: &Path) {}
