package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// An addressBook is the path of a file with a key and a "host:port" on each line. It is read for each
// attempt to connect, so a validator can be added or moved while nodes run.
type addressBook string

var errNotListed = errors.New("has no address")

func (b addressBook) read() (map[crypto.PublicKey]string, error) {
	text, err := textfile.Read(string(b), 1<<20) // a comment may be in any encoding
	if err != nil {
		return nil, err
	}
	addresses, err := parseAddresses(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", b, err)
	}
	return addresses, nil
}

func (b addressBook) locate(key crypto.PublicKey) (string, error) {
	addresses, err := b.read()
	if err == nil && addresses[key] == "" {
		err = fmt.Errorf("%s %w for %v", b, errNotListed, key)
	}
	return addresses[key], err
}

func parseAddresses(text string) (map[crypto.PublicKey]string, error) {
	addresses := make(map[crypto.PublicKey]string)
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		if fields := strings.Fields(line); len(fields) > 0 {
			if err := addAddress(addresses, fields); err != nil {
				return nil, fmt.Errorf("line %d: %w", i+1, err)
			}
		}
	}
	return addresses, nil
}

func addAddress(addresses map[crypto.PublicKey]string, fields []string) error {
	if len(fields) != 2 {
		return cmp.Or(input.CheckName(strings.Join(fields, " ")), errors.New("it is not a key in hexadecimal, a space, and host:port"))
	}
	var key crypto.PublicKey
	if err := key.UnmarshalText([]byte(fields[0])); err != nil {
		return cmp.Or(input.CheckWord(fields[0]), err)
	}
	if err := input.CheckAddress(fields[1]); err != nil {
		return err
	}
	if addresses[key] != "" {
		return fmt.Errorf("%v is listed twice", key)
	}
	addresses[key] = fields[1]
	return nil
}
