// Orderer is an ordering service, one validator a process. Clients post
// transactions over HTTP to any validator, and read the same order from all.
//
//	orderer init -n 6 -dir cluster -port 7000
//	orderer run -config cluster/node-0/config.toml   # and so on, up to node-5
//	curl --data-binary hello http://127.0.0.1:7100/v1/tx
//
// docs/orderer.md is the guide, and README.md in this directory is the reference.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

const usage = `usage: orderer COMMAND [flags]

  init     write the configs and keys of a new cluster
  keygen   write one private key, and print its public half
  run      run one validator
  load     measure a running cluster
  inspect  check the data directory of a stopped validator
  verify   check a commit against its certificate, and print it
  version  print the release of this program

"orderer COMMAND -h" lists a command's flags.
`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	command.Finish("orderer", dispatch(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func dispatch(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		fmt.Fprint(stderr, usage)
		return errors.New("no command")
	}
	name := args[0]
	args = args[1:]
	flags := flag.NewFlagSet("orderer "+name, flag.ContinueOnError)
	flags.SetOutput(stderr)
	switch name {
	case "init":
		return initCommand(flags, args, stdout)
	case "keygen":
		return keygenCommand(flags, args, stdout)
	case "run":
		return runCommand(ctx, flags, args, stderr)
	case "load":
		return loadCommand(ctx, flags, args, stdout)
	case "inspect":
		return inspectCommand(ctx, flags, args, stdout)
	case "verify":
		return verifyCommand(flags, args, stdout)
	case "version":
		return versionCommand(flags, args, stdout)
	case "help", "-h", "-help", "--help":
		fmt.Fprint(stdout, usage)
		return nil
	default:
		fmt.Fprint(stderr, usage)
		return fmt.Errorf("unknown command %q", name)
	}
}

// given tells a flag on the command line from its default.
func given(flags *flag.FlagSet, name string) (found bool) {
	flags.Visit(func(f *flag.Flag) { found = found || f.Name == name })
	return found
}
