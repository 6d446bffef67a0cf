// Package upgrade tests the whole way from the second release to this one, with real processes of both, which it
// kills along the way. It builds the program in ./node twice: with the library of that release and the tag release2,
// and from the files as they are. The test in ./node opens directories of that release, and needs no git history.
package upgrade
