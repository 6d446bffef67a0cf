package main

import (
	"flag"
	"fmt"
	"io"
	"runtime/debug"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// release is the number that a validator of this program states to its peers. The library does
// not export it, so a test keeps the two equal.
const release = 3

func versionCommand(flags *flag.FlagSet, args []string, stdout io.Writer) error {
	if err := command.ParseFlags(flags, args); err != nil {
		return err
	}
	build := "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		build = info.Main.Version + " with " + info.GoVersion // the version names the git commit
	}
	_, err := fmt.Fprintf(stdout, "release %d, build %s\n", release, build)
	return err
}
