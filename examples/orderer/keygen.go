package main

import (
	"flag"
	"fmt"
	"io"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// keygenCommand prints nothing but the public key, so that a script can take it.
func keygenCommand(flags *flag.FlagSet, args []string, stdout io.Writer) error {
	out := flags.String("out", "", "the new `file` for the private key")
	if err := command.ParseFlags(flags, args, "out"); err != nil {
		return err
	}
	signer, public := crypto.GenerateKey()
	if err := crypto.WriteKeyFile(*out, signer); err != nil {
		return err
	}
	_, err := fmt.Fprintln(stdout, public)
	return err
}
