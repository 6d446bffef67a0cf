package crypto

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"unicode"

	"golang.org/x/crypto/ssh"

	"github.com/odontoceti-bft/odontoceti/internal/dirsync"
	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

// maxKeyFile is far above any key's size. It keeps a wrong path from filling the memory.
const maxKeyFile = 64 << 10

// ReadKeyFile reads an unencrypted Ed25519 private key: PKCS#8 PEM, as
// [WriteKeyFile] and "openssl genpkey" write it, or the format of ssh-keygen.
// The file may be UTF-8 or UTF-16, with or without a byte order mark.
func ReadKeyFile(path string) (Signer, error) {
	data, err := textfile.Read(path, maxKeyFile)
	if err != nil {
		return nil, fmt.Errorf("crypto: reading key: %w", err)
	}
	key, err := parsePrivateKey(data)
	if err != nil {
		return nil, fmt.Errorf("crypto: key file %s: %w", path, err)
	}
	return key, nil
}

func parsePrivateKey(text []byte) (Signer, error) {
	if new(PublicKey).UnmarshalText(text) == nil {
		return nil, errors.New("this is a public key; the private key is needed")
	}
	parsed, err := ssh.ParseRawPrivateKey(trimLines(text))
	if bytes.Contains(text, []byte("BEGIN ENCRYPTED")) || errors.As(err, new(*ssh.PassphraseMissingError)) {
		return nil, errors.New("the key is encrypted; remove its passphrase")
	}
	if err != nil {
		return nil, fmt.Errorf("not a PKCS#8 PEM or OpenSSH private key: %w", err)
	}
	switch key := parsed.(type) {
	case ed25519.PrivateKey:
		return key, nil
	case *ed25519.PrivateKey:
		// OpenSSH stores both halves, and signing under a wrong public half
		// reveals the private one.
		if !key.Equal(ed25519.NewKeyFromSeed(key.Seed())) {
			return nil, errors.New("the key is damaged: its halves do not match")
		}
		return *key, nil
	}
	return nil, fmt.Errorf("the key is not an Ed25519 key but a %T", parsed)
}

// WriteKeyFile writes a key from [GenerateKey] to a new file, as PKCS#8 PEM. It syncs the file and
// the directories above it, and it never overwrites a file.
//
// On Unix only the owner can read the file. On Windows the file inherits the access list of its
// directory, so restrict that list first.
func WriteKeyFile(path string, key Signer) error { return writeKeyFile(path, key, dirsync.Parents) }

func writeKeyFile(path string, key Signer, syncParents func(path string) error) error {
	if _, err := PublicKeyOf(key); err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return fmt.Errorf("crypto: the key cannot be exported: %w", err)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("crypto: writing key: %w", err)
	}
	err = pem.Encode(file, &pem.Block{Type: "PRIVATE KEY", Bytes: der})
	err = errors.Join(err, file.Sync(), file.Close())
	if err == nil {
		err = syncParents(path)
	}
	if err != nil {
		return fmt.Errorf("crypto: writing key: %w", errors.Join(err, os.Remove(path)))
	}
	return nil
}

// UnmarshalText reads a public key in hexadecimal, as an "ssh-ed25519" line, or
// as PKIX PEM. The text may be UTF-8 or UTF-16, with or without a byte order mark.
func (k *PublicKey) UnmarshalText(text []byte) error {
	text, err := textfile.Decode(text)
	if err != nil {
		return fmt.Errorf("crypto: bad public key: %w", err)
	}
	text = trimLines(text)
	var key PublicKey
	switch block, _ := pem.Decode(text); {
	case block != nil:
		key, err = parsePKIX(block)
	case bytes.HasPrefix(text, []byte("ssh-")):
		key, err = parseSSH(text)
	default:
		err = decodeHex(key[:], text, "public key")
	}
	if err == nil {
		*k = key
	}
	return err
}

// trimLines removes what pasting leaves unseen around a key's lines: indents, and
// the byte order mark of the file that it came from.
func trimLines(text []byte) []byte {
	unseen := func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }
	var trimmed []byte
	for line := range bytes.Lines(text) {
		trimmed = append(trimmed, bytes.TrimFunc(line, unseen)...)
		trimmed = append(trimmed, '\n')
	}
	return bytes.TrimSpace(trimmed)
}

func parsePKIX(block *pem.Block) (PublicKey, error) {
	if block.Type != "PUBLIC KEY" {
		return PublicKey{}, fmt.Errorf("crypto: a public key is needed, not a %q", block.Type)
	}
	key, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		return PublicKey{}, fmt.Errorf("crypto: bad public key: %w", err)
	}
	return publicKeyFrom(key)
}

func parseSSH(line []byte) (PublicKey, error) {
	key, _, _, _, err := ssh.ParseAuthorizedKey(line)
	if err != nil {
		return PublicKey{}, fmt.Errorf("crypto: bad public key: %w", err)
	}
	plain, ok := key.(ssh.CryptoPublicKey)
	if !ok {
		return PublicKey{}, fmt.Errorf("crypto: the key is not an Ed25519 key but a %s", key.Type())
	}
	return publicKeyFrom(plain.CryptoPublicKey())
}
