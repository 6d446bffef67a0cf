package main

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// An addressBook is the path of a file with a key and a "host:port" on each line. It is read for each
// attempt to connect, so a validator can be added or moved while nodes run.
type addressBook string

var errNotListed = errors.New("has no address")

func (b addressBook) locate(key crypto.PublicKey) (string, error) {
	text, err := textfile.Read(string(b), 1<<20)
	if err != nil {
		return "", err
	}
	addresses, err := parseAddresses(string(text))
	if err != nil {
		return "", fmt.Errorf("%s: %w", b, err)
	}
	if addresses[key] == "" {
		return "", fmt.Errorf("%s %w for %v", b, errNotListed, key)
	}
	return addresses[key], nil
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
		return errors.New("it is not a key in hexadecimal, a space, and host:port")
	}
	var key crypto.PublicKey
	if err := key.UnmarshalText([]byte(fields[0])); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(fields[1])
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || host == "" {
		return fmt.Errorf("%.80q is not host:port", fields[1])
	}
	if addresses[key] != "" {
		return fmt.Errorf("%v is listed twice", key)
	}
	addresses[key] = fields[1]
	return nil
}
