package main

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// The files of a chain's directory, and of each node's.
const (
	genesisName = "genesis.json"
	bookName    = "addresses.txt"
	keyName     = "key.pem"
)

func initCommand(in invocation) error {
	const most = 1024
	n := in.Int("n", 6, "validators")
	dir := in.String("dir", "", "the `directory` to create")
	chainID := in.String("chain", "odontoceti-abci", "the chain's `ID`")
	port := in.Int("port", 7000, "node i meets validators on this port plus i; the next two ranges of 100 ports, or of -n if that is more, are suggested for HTTP and applications")
	if err := in.parse("dir"); err != nil {
		return err
	}
	if err := input.CheckName(*chainID); err != nil {
		return fmt.Errorf("-chain: %w", err)
	}
	ports := max(100, *n)
	switch {
	case *n < 1 || *n > most:
		return fmt.Errorf("-n must be from 1 to %d", most)
	case *port < 1 || *port > 1<<16-3*ports:
		return fmt.Errorf("-port must be from 1 to %d", 1<<16-3*ports)
	}
	file := genesisFile{
		Version:    abcinode.Version2,
		ChainID:    *chainID,
		Time:       time.Now().UTC().Format(time.RFC3339),
		Interval:   "100ms",
		Overlap:    1,
		MaxTxBytes: 256 << 10,
		Params:     abcinode.DefaultParams(),
	}
	book := "# The key and address of each validator. Nodes notice changes without a restart.\n"
	signers := make([]crypto.Signer, *n)
	for i := range signers {
		var key crypto.PublicKey
		signers[i], key = crypto.GenerateKey()
		file.Validators = append(file.Validators, abcinode.Validator{Key: key, Power: 10})
		book += fmt.Sprintf("%v 127.0.0.1:%d\n", key, *port+i)
	}
	genesis, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	if parsed, err := parseGenesis(genesis); err != nil || parsed.flaw != nil {
		return cmp.Or(err, parsed.flaw)
	}
	if entries, _ := os.ReadDir(*dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty", *dir)
	}
	homes := make([]string, *n)
	for i, signer := range signers {
		homes[i] = filepath.Join(*dir, fmt.Sprint("node-", i))
		if err := writeKey(homes[i], signer); err != nil {
			return err
		}
	}
	err = errors.Join(
		os.WriteFile(filepath.Join(*dir, genesisName), append(genesis, '\n'), 0o644),
		os.WriteFile(filepath.Join(*dir, bookName), []byte(book), 0o644),
	)
	if err != nil {
		return err
	}
	fmt.Fprintln(in.stdout, "Start an application for each node, and then:")
	for i, home := range homes {
		fmt.Fprintf(in.stdout, "  abci run -home \"%s\" -http 127.0.0.1:%d -app tcp://127.0.0.1:%d\n",
			home, *port+ports+i, *port+2*ports+i)
	}
	return nil
}

func keygenCommand(in invocation) error {
	home := in.String("home", "", "the new node's `directory`, in which "+keyName+" is written")
	if err := in.parse("home"); err != nil {
		return err
	}
	signer, key := crypto.GenerateKey()
	if err := writeKey(*home, signer); err != nil {
		return err
	}
	// Our own files take the key in hexadecimal, but the kvstore needs base64. Given hexadecimal, the kvstore would
	// misread the key and stop the chain.
	fmt.Fprintf(in.stdout, "hex: %v\nbase64: %s\n", key, base64.StdEncoding.EncodeToString(key[:]))
	return nil
}

func writeKey(home string, signer crypto.Signer) error {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return err
	}
	return crypto.WriteKeyFile(filepath.Join(home, keyName), signer)
}
