package home

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const (
	// maxKeyFileBytes is far above any key's size. It keeps a wrong path from filling the memory.
	maxKeyFileBytes = 64 << 10
	// sdkKeyName is what the Cosmos SDK calls an Ed25519 public key.
	sdkKeyName = "/cosmos.crypto.ed25519.PubKey"
)

// readJSON gives the content of a file to a reader. Its errors name the file.
func readJSON(path string, limit int64, read input.Reader) error {
	text, err := textfile.ReadValid(path, limit)
	if err != nil {
		return err
	}
	whole, err := input.Parse(text)
	if err == nil {
		err = read(whole)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func readValidatorKey(path string) (crypto.Signer, error) {
	var private ed25519.PrivateKey
	err := readJSON(path, maxKeyFileBytes, func(file input.Value) (err error) {
		var address, public input.Value
		private, err = readKeyFile(file, input.Fields{"address": input.Keep(&address), "pub_key": input.Keep(&public)})
		if err != nil {
			return err
		}
		key := crypto.PublicKey(private[ed25519.SeedSize:])
		stated := key
		if err := publicKey(&stated)(public); err != nil {
			return err
		}
		if stated != key {
			return public.Errorf("pub_key is not the public half of priv_key")
		}
		return checkAddress(address, key)
	})
	if err != nil {
		return nil, err
	}
	return private, nil
}

func readNodeID(path string) (id string, _ error) {
	err := readJSON(path, maxKeyFileBytes, func(file input.Value) error {
		private, err := readKeyFile(file, input.Fields{})
		if err == nil {
			id = hex.EncodeToString(cmted25519.PrivKey(private).PubKey().Address())
		}
		return err
	})
	return id, err
}

// readKeyFile returns the priv_key of an object, which may have other fields.
func readKeyFile(file input.Value, fields input.Fields) (ed25519.PrivateKey, error) {
	var v input.Value
	fields["priv_key"] = input.Keep(&v)
	if err := input.OpenObject(fields, input.Ignore)(file); err != nil {
		return nil, err
	}
	if !v.Given() {
		return nil, errors.New("it has no priv_key")
	}
	raw, err := keyBytes(v, cmted25519.PrivKeyName, ed25519.PrivateKeySize)
	if err != nil {
		return nil, err
	}
	// The two halves must match, because signing with the wrong public half reveals the private one.
	private := ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize])
	if !bytes.Equal(private, raw) {
		return nil, v.Errorf("priv_key is damaged: its halves do not match")
	}
	return private, nil
}

// publicKey reads a key as CometBFT or the Cosmos SDK writes it.
func publicKey(into *crypto.PublicKey) input.Reader {
	return func(v input.Value) error {
		if !v.Given() {
			return nil
		}
		raw, err := keyBytes(v, cmted25519.PubKeyName, ed25519.PublicKeySize)
		copy(into[:], raw)
		return err
	}
}

// keyBytes reads a key of one kind. Its errors never quote the key, which may be private.
func keyBytes(v input.Value, wanted string, size int) ([]byte, error) {
	var kind, encoded string
	err := input.OpenObject(input.Fields{
		"type": input.Text(&kind), "value": input.Text(&encoded),
		"@type": input.Text(&kind), "key": input.Text(&encoded),
	}, input.Ignore)(v)
	if err != nil {
		return nil, err
	}
	if kind == sdkKeyName {
		kind = cmted25519.PubKeyName
	}
	if kind != wanted {
		return nil, v.Errorf("%s is of the type %.80q, not %s: only Ed25519 keys can sign here", v.Name(), kind, wanted)
	}
	if culprit := input.FirstCulprit([]byte(encoded)); culprit != "" {
		return nil, v.Errorf("%s has %s", v.Name(), culprit)
	}
	raw, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(raw) != size {
		return nil, v.Errorf("%s is not %d bytes in base64", v.Name(), size)
	}
	return raw, nil
}

// checkAddress checks that the address which stands beside a key, if any, is that of the key.
func checkAddress(v input.Value, key crypto.PublicKey) error {
	var stated []byte
	if err := input.Parsed(&stated, "hexadecimal", hex.DecodeString)(v); err != nil {
		return err
	}
	if address := cmted25519.PubKey(key[:]).Address(); len(stated) > 0 && !bytes.Equal(stated, address) {
		return v.Errorf("%s is %.40X, but the address of the key is %v", v.Name(), stated, address)
	}
	return nil
}
