package releases

import (
	"archive/zip"
	"os"
	"testing"
)

// Unpack returns a temporary directory with the files of a zip archive. What a release has written is kept in
// that form, because a log that was not closed ends in many zeros. Such an archive never changes.
func Unpack(t *testing.T, path string) string {
	t.Helper()
	archive, err := zip.OpenReader(path)
	must(t, err)
	defer func() { _ = archive.Close() }() // It was only read.
	dir := t.TempDir()
	must(t, os.CopyFS(dir, archive))
	return dir
}
