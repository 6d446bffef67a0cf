package crypto_test

import (
	"bytes"
	stdcrypto "crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/ssh"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

func Example() {
	key, public := crypto.GenerateKey()
	digest := crypto.Hash("my application", []byte("hello"))
	signature, err := crypto.Sign(key, digest)
	if err != nil {
		panic(err)
	}
	fmt.Println(crypto.Verify(public, digest, signature))
	fmt.Println(crypto.Verify(public, crypto.Hash("another application", []byte("hello")), signature))
	// Output:
	// true
	// false
}

func TestDomainAndDataCannotTradeBytes(t *testing.T) {
	require.NotEqual(t, crypto.Hash("ab", []byte("c")), crypto.Hash("a", []byte("bc")))
}

// remote is a signer outside the process, which may misbehave.
type remote struct {
	crypto.Signer
	tamper func([]byte) ([]byte, error)
}

func (r remote) Sign(rand io.Reader, digest []byte, opts stdcrypto.SignerOpts) ([]byte, error) {
	signature, _ := r.Signer.Sign(rand, digest, opts)
	return r.tamper(signature)
}

func TestSignChecksAnOutsideSigner(t *testing.T) {
	key, _ := crypto.GenerateKey()
	sign := func(tamper func([]byte) ([]byte, error)) error {
		_, err := crypto.Sign(remote{key, tamper}, crypto.Digest{1})
		return err
	}
	offline := errors.New("offline")
	require.NoError(t, sign(func(s []byte) ([]byte, error) { return s, nil }))
	require.ErrorIs(t, sign(func([]byte) ([]byte, error) { return nil, offline }), offline)
	require.ErrorContains(t, sign(func(s []byte) ([]byte, error) { return s[1:], nil }), "invalid signature")
	require.ErrorContains(t, sign(func(s []byte) ([]byte, error) {
		s[0]++
		return s, nil
	}), "invalid signature")
}

func TestBadSignersAreErrors(t *testing.T) {
	p256, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	for _, signer := range []crypto.Signer{nil, ed25519.PrivateKey{1, 2}, (*ed25519.PrivateKey)(nil), p256} {
		_, err := crypto.Sign(signer, crypto.Digest{})
		require.Error(t, err, "%T", signer)
	}
}

func TestWeakPublicKeysAreRefused(t *testing.T) {
	for key, cause := range map[crypto.PublicKey]string{{}: "small order", {1}: "small order", {2}: "not an Ed25519 public key"} {
		_, err := crypto.NewVerifier(key)
		require.ErrorContains(t, err, cause)
		require.False(t, crypto.Verify(key, crypto.Digest{}, crypto.Signature{1}), "anyone can make this signature")
	}
}

func readKey(t *testing.T, data []byte) (crypto.Signer, error) {
	path := filepath.Join(t.TempDir(), "key")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return crypto.ReadKeyFile(path)
}

func TestKeyFiles(t *testing.T) {
	key, public := crypto.GenerateKey()
	path := filepath.Join(t.TempDir(), "key.pem")
	require.NoError(t, crypto.WriteKeyFile(path, key))
	require.ErrorIs(t, crypto.WriteKeyFile(path, key), os.ErrExist)
	pkcs8, err := os.ReadFile(path)
	require.NoError(t, err)
	openSSH, err := ssh.MarshalPrivateKey(key, "")
	require.NoError(t, err)
	utf16 := []byte{0xff, 0xfe}
	for _, b := range bytes.ReplaceAll(pkcs8, []byte("\n"), []byte("\r\n")) {
		utf16 = append(utf16, b, 0)
	}
	for _, data := range [][]byte{pkcs8, pem.EncodeToMemory(openSSH), append([]byte("\ufeff"), pkcs8...), utf16} {
		read, err := readKey(t, data)
		require.NoError(t, err)
		require.Equal(t, key, read)
	}

	encrypted, err := ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte("secret"))
	require.NoError(t, err)
	for data, cause := range map[string]string{
		string(pem.EncodeToMemory(encrypted)): "encrypted",
		public.String():                       "is a public key",
		"":                                    "not a PKCS#8",
		string(pkcs8[:60]):                    "not a PKCS#8",
	} {
		_, err := readKey(t, []byte(data))
		require.ErrorContains(t, err, cause)
	}
}

func TestPublicKeyText(t *testing.T) {
	key, public := crypto.GenerateKey()
	sshKey, err := ssh.NewPublicKey(key.Public())
	require.NoError(t, err)
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	hex, err := public.MarshalText()
	require.NoError(t, err)
	for _, text := range [][]byte{
		hex,
		ssh.MarshalAuthorizedKey(sshKey),
		pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}),
	} {
		var read crypto.PublicKey
		require.NoError(t, read.UnmarshalText(text))
		require.Equal(t, public, read)
		require.Error(t, read.UnmarshalText(text[:40]))
	}
}

// resaved returns ASCII text as editors and shells save it.
func resaved(text []byte) [][]byte {
	lines := func(end string) []byte { return bytes.ReplaceAll(text, []byte("\n"), []byte(end)) }
	var little, big []byte
	for _, b := range lines("\r\n") {
		little = append(little, b, 0)
		big = append(big, 0, b)
	}
	return [][]byte{
		lines("\r\n"), lines("\r"), lines(" \n\t"), little, big,
		append([]byte("\xff\xfe"), little...), append([]byte("\xfe\xff"), big...),
		append([]byte("\ufeff"), text...), append([]byte("\n \ufeff"), text...),
	}
}

func TestKeysOpenHoweverTheyWereSaved(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := crypto.PublicKey(key[ed25519.SeedSize:])
	sshKey, err := ssh.NewPublicKey(key.Public())
	require.NoError(t, err)
	pkix, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	for _, text := range [][]byte{
		fmt.Appendln(nil, public),
		ssh.MarshalAuthorizedKey(sshKey),
		pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: pkix}),
	} {
		for _, saved := range resaved(text) {
			var read crypto.PublicKey
			require.NoError(t, read.UnmarshalText(saved), "%q", saved)
			require.Equal(t, public, read)
			_, err := readKey(t, saved)
			require.ErrorContains(t, err, "is a public key")
		}
	}
	require.ErrorContains(t, new(crypto.PublicKey).UnmarshalText([]byte("\xff\xfea\x00b")), "UTF-16")

	pkcs8, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	openSSH, err := ssh.MarshalPrivateKey(key, "")
	require.NoError(t, err)
	for _, block := range []*pem.Block{{Type: "PRIVATE KEY", Bytes: pkcs8}, openSSH} {
		for _, saved := range resaved(pem.EncodeToMemory(block)) {
			read, err := readKey(t, saved)
			require.NoError(t, err, "%q", saved)
			require.Equal(t, key, read)
		}
	}
}

func TestDigestsAndSignaturesSurviveJSON(t *testing.T) {
	type pair struct {
		Digest    crypto.Digest
		Signature crypto.Signature
	}
	data, err := json.Marshal(pair{crypto.Digest{1}, crypto.Signature{2}})
	require.NoError(t, err)
	var read pair
	require.NoError(t, json.Unmarshal(data, &read))
	require.Equal(t, pair{crypto.Digest{1}, crypto.Signature{2}}, read)
}
