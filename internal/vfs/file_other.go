//go:build !linux

package vfs

// Sync is that of os.File: F_FULLFSYNC on darwin, where fsync stops at the
// drive's cache, and FlushFileBuffers on Windows. On a file system without
// F_FULLFSYNC, os.File falls back to fsync and does not say so.

func (f osFile) WriteAt(bufs [][]byte, off int64) error {
	return writeCoalesced(f.File, bufs, off)
}
