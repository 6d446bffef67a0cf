// Package dirsync makes the names of new files durable, which syncing the files
// does not.
package dirsync

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// Parents syncs every directory above path. It goes all the way up, since there
// is no telling which of them the caller or an interrupted start has just made.
func Parents(path string) error { return parents(path, Dir) }

func parents(path string, sync func(dir string) error) error {
	// Links come first, since cleaning the path would misplace a ".." after one.
	path, err := filepath.EvalSymlinks(path)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	for err == nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
		err = sync(path)
		if cannotBeSynced(err) {
			err = nil
		}
	}
	return err
}

// cannotBeSynced is true of a directory that is closed to us, or on a file system
// that is read-only or does not sync directories.
func cannotBeSynced(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) ||
		errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL)
}
