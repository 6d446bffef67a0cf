// Package testsize chooses between the two forms of the project's tests.
//
// The quick form, which "go test ./..." runs, has a sample of each kind of test: fewer seeds, and the
// smallest cases of each table. The long form has them all. It runs if ODONTOCETI_LONG_TESTS is 1, and
// for tests that are named with -run, so that nobody asks for a test and gets only a part of it.
package testsize

import (
	"flag"
	"os"
	"testing"
)

const variable = "ODONTOCETI_LONG_TESTS"

// Long reports whether tests run in their long form. Call it only from a running test: only then does
// "go test" see that the result depends on the variable, and keep the two forms apart in its cache.
func Long() bool {
	return os.Getenv(variable) == "1" || flag.Lookup("test.run").Value.String() != ""
}

// Pick returns the value for the form that runs.
func Pick[T any](quick, long T) T {
	if Long() {
		return long
	}
	return quick
}

// OnlyLong skips a test in the quick form.
func OnlyLong(t testing.TB) {
	t.Helper()
	Sample(t, false)
}

// Sample skips a case in the quick form, unless it is one of those that stand for the others.
func Sample(t testing.TB, sampled bool) {
	t.Helper()
	if !sampled && !Long() {
		t.Skipf("it runs with %s=1, or if it is named with -run", variable)
	}
}
