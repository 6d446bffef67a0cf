// Package command has what the example programs share in handling their arguments and their exit.
package command

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
)

// A Program is the body of a main function, in a form that a test can call.
type Program func(ctx context.Context, args []string, stdout, stderr io.Writer) error

// Main runs a program until it returns, and then calls [Finish]. Any of the signals cancels its
// context. A second signal does nothing, so the program always gets to clean up.
func Main(name string, program Program, signals ...os.Signal) {
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	err := program(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	Finish(name, err)
}

// Finish prints a program's error and exits with status 1. It returns if there is no error, or if
// the user only asked for help.
func Finish(name string, err error) {
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

// ParseFlags parses the flags of a subcommand. It refuses stray arguments, and a required flag that is empty.
func ParseFlags(flags *flag.FlagSet, args []string, required ...string) error {
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q; %q lists the flags", flags.Arg(0), flags.Name()+" -h")
	}
	for _, name := range required {
		if flags.Lookup(name).Value.String() == "" {
			return fmt.Errorf("-%s is required", name)
		}
	}
	return nil
}
