// Abci runs unmodified CometBFT applications on Odontoceti. Without arguments it shows six validators
// with CometBFT's kvstore, and exits.
//
//	go run -C examples/abci .
//	go run -C examples/abci . help
//
// docs/cosmos.md is the guide to running your own application, and README.md in this directory is the reference.
// Package abcinode is the node itself, for use in other programs.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

const usage = `usage: abci [COMMAND [flags]]

  demo     run six validators with CometBFT's kvstore, and exit (the default)
  start    run the node of a CometBFT or Cosmos SDK home directory
  init     write the genesis, address book and keys of a new chain
  keygen   write one private key, and print its public half in hexadecimal and base64
  run      run one node against an application's socket
  kvstore  serve CometBFT's kvstore on a socket, to try run with
  bench    measure validators in this process, with an application that does nothing

"abci COMMAND -h" lists a command's flags.
`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	command.Finish("abci", dispatch(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// An invocation is one command's arguments and output.
type invocation struct {
	*flag.FlagSet
	args           []string
	stdout, stderr io.Writer
}

func dispatch(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		args = []string{"demo"}
	}
	in := invocation{flag.NewFlagSet("abci "+args[0], flag.ContinueOnError), args[1:], stdout, stderr}
	in.SetOutput(stderr)
	switch args[0] {
	case "demo":
		return demoCommand(ctx, in)
	case "start":
		return startCommand(ctx, in)
	case "init":
		return initCommand(in)
	case "keygen":
		return keygenCommand(in)
	case "run":
		return runCommand(ctx, in)
	case "kvstore":
		return kvstoreCommand(ctx, in)
	case "bench":
		return benchCommand(ctx, in)
	case "help", "-h", "-help", "--help":
		fmt.Fprint(stdout, usage)
		return nil
	}
	fmt.Fprint(stderr, usage)
	return fmt.Errorf("unknown command %q", args[0])
}

// parse also refuses stray arguments, and an empty required flag.
func (in invocation) parse(required ...string) error {
	return command.ParseFlags(in.FlagSet, in.args, required...)
}
