// Package upgrade tests the whole way from the second release to this one, with real processes of both. It builds
// the program in ./node twice: from the git history with the tag release2, and from the files as they are.
package upgrade
