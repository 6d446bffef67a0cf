//go:build !windows

package dirsync

import (
	"errors"
	"os"
)

// Dir makes the entries of a directory durable.
func Dir(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
