package vfs

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/odontoceti-bft/odontoceti/internal/dirsync"
)

const lockName = "LOCK"

type osDir struct {
	path string // absolute, so that the working directory may change
	// Unlike os.OpenFile, a Root opens files on Windows so that they can still
	// be renamed and removed.
	root *os.Root
	lock *flock.Flock
}

// OpenDir opens and locks a directory of the operating system until Close. A
// writer creates it if need be, and excludes everyone else. A reader creates
// nothing, and excludes writers.
func OpenDir(path string, readOnly bool) (Dir, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if !readOnly {
		if err := os.MkdirAll(path, 0o700); err != nil {
			return nil, err
		}
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	d := &osDir{path: path, root: root}
	if err := d.acquire(readOnly); err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return d, nil
}

func (d *osDir) acquire(readOnly bool) (err error) {
	var locked bool
	if readOnly {
		d.lock = flock.New(d.Path(lockName), flock.SetFlag(os.O_RDONLY))
		locked, err = d.lock.TryRLock()
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A writer would have created the file.
		}
	} else {
		d.lock = flock.New(d.Path(lockName))
		locked, err = d.lock.TryLock()
	}
	if err == nil && !locked {
		return ErrLocked
	}
	return err
}

func (d *osDir) Path(name string) string      { return filepath.Join(d.path, name) }
func (d *osDir) Rename(from, to string) error { return d.root.Rename(from, to) }
func (d *osDir) Remove(name string) error     { return d.root.Remove(name) }
func (d *osDir) Sync() error                  { return dirsync.Dir(d.path) }
func (d *osDir) SyncParents() error           { return dirsync.Parents(d.path) }
func (d *osDir) Close() error                 { return errors.Join(d.root.Close(), d.lock.Close()) }

func (d *osDir) List() ([]string, error) {
	// Not through the Root, whose listing stats every file.
	entries, err := os.ReadDir(d.path)
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, err
}

func (d *osDir) Open(name string, flag int) (File, error) {
	f, err := d.root.OpenFile(name, flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// coalesceBytes is enough that a system call costs little beside the bytes that it writes.
const coalesceBytes = 256 << 10

// writeCoalesced stands in for a vectored write: it copies small buffers
// together so that each does not cost a system call.
func writeCoalesced(f io.WriterAt, bufs [][]byte, off int64) error {
	size := 0
	for _, b := range bufs {
		size += len(b)
	}
	w := bufio.NewWriterSize(io.NewOffsetWriter(f, off), min(size, coalesceBytes))
	for _, b := range bufs {
		if _, err := w.Write(b); err != nil {
			return err
		}
	}
	return w.Flush()
}
