package releases

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A Release is the hash of a released commit. The file .ci/releases lists them.
type Release string

// The releases that later code must be compatible with.
const (
	First  Release = "93b3031"
	Second Release = "b3cdf63"
)

// Build builds the working copy's program in dir, and returns the path of the executable.
func Build(t *testing.T, dir string, flags ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	run(t, dir, "go", append([]string{"build", "-o", program}, flags...)...)
	return program
}

// Build builds one of the release's own programs. The directory is relative to the root of the repository.
func (r Release) Build(t *testing.T, dir string) string {
	t.Helper()
	return Build(t, filepath.Join(r.export(t), dir))
}

// Link builds the working copy's program in dir, but with the release's library.
func (r Release) Link(t *testing.T, dir string, flags ...string) string {
	t.Helper()
	copied := filepath.Join(r.export(t), "linked")
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return Build(t, copied, flags...)
}

// export returns a temporary directory with the files of the release.
func (r Release) export(t *testing.T) string {
	t.Helper()
	root := run(t, ".", "git", "rev-parse", "--show-toplevel")
	archive := filepath.Join(t.TempDir(), "release.tar")
	tree := t.TempDir()
	run(t, root, "git", "archive", "--output", archive, string(r))
	run(t, tree, "tar", "-xf", archive)
	return tree
}

// run runs a command in a directory, and returns what it has printed.
func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	command := exec.CommandContext(t.Context(), name, args...)
	command.Dir = dir
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command, err, &complaints)
	}
	return strings.TrimSpace(string(output))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
