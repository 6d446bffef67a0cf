package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	submitToken = "secret-for-submitting"
	readToken   = "secret+for/reading=="
)

// write saves a file beside the config of node 0.
func (c *cluster) write(name, content string) string {
	file := filepath.Join(nodeDir(c.dir, 0), name)
	require.NoError(c.t, os.WriteFile(file, []byte(content), 0o600))
	return file
}

func selfSigned(t *testing.T, until time.Time) (certificate, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"orderer.test"}, NotAfter: until}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}

// useTLS gives node 0 a certificate for a name other than its address.
func (c *cluster) useTLS() {
	certificate, key := selfSigned(c.t, time.Now().Add(time.Hour))
	c.write("tls-cert.pem", certificate)
	c.write("tls-key.pem", key)
	edit(c.t, configPath(c.dir, 0), "#   tls_cert", "tls_cert")
	edit(c.t, configPath(c.dir, 0), "#   tls_key", "tls_key")
	c.tls = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "orderer.test"}
	c.tls.RootCAs.AppendCertsFromPEM([]byte(certificate))
	c.client.Transport.(*http.Transport).TLSClientConfig = c.tls
}

func guardedCluster(t *testing.T) *cluster {
	c := newCluster(t, 1, `submit_tokens_file = "submit.tokens"`, `read_tokens_file = "read.tokens"`)
	c.write("submit.tokens", submitToken+"\nanother-secret-for-submitting\n")
	c.write("read.tokens", readToken)
	c.useTLS()
	return c
}

func (c *cluster) bearing(token string) *cluster { return c.with("Authorization", "Bearer "+token) }

func TestTokensGuardReadingAndSubmittingApart(t *testing.T) {
	t.Parallel()
	c := guardedCluster(t)
	node := c.launch(0)
	c.awaitCode(0, "/healthz", http.StatusOK)
	c.bearing(submitToken).commit(0, "one")
	c.with("Authorization", "bearer  another-secret-for-submitting").commit(0, "two")

	strangers := func(own, other string) []*cluster {
		return []*cluster{c, c.bearing(""), c.bearing(other), c.bearing(own[:len(own)-1]), c.bearing(own + "x"),
			c.bearing(strings.ToUpper(own)), c.with("Authorization", own), c.with("Authorization", "Basic "+own)}
	}
	requireRefused := func(a answer, purpose string) {
		requireProblem(t, a, http.StatusUnauthorized, purpose)
		require.Contains(t, a.header.Get("WWW-Authenticate"), "Bearer")
		require.NotContains(t, a.body, "secret")
	}
	for _, stranger := range strangers(submitToken, readToken) {
		requireRefused(stranger.post(0, "refused"), "submitting")
	}
	for path := range strings.FieldsSeq("/v1/commits /v1/commits/1/raw /v1/commits/1/certificate /v1/commits/1/checkpoint /v1/status /metrics") {
		a := c.bearing(readToken).get(0, path)
		require.Equal(t, http.StatusOK, a.code, path)
		require.NotContains(t, a.body, "secret")
		for _, stranger := range strangers(readToken, submitToken) {
			requireRefused(stranger.get(0, path), "reading")
		}
	}
	require.False(t, c.bearing(readToken).delivered("refused"))

	plain := c.bearing(submitToken)
	plain.tls = nil
	require.NotEqual(t, http.StatusOK, plain.post(0, "in the clear").code)
	node.kill()
	require.NotContains(t, node.stderr.String(), "secret")
}

func TestOneKindOfTokenLeavesTheOtherOpen(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, `submit_tokens_file = "submit.tokens"`)
	c.write("submit.tokens", submitToken)
	c.start(0, defaultLimits())
	require.Equal(t, http.StatusUnauthorized, c.post(0, "refused").code)
	c.bearing(submitToken).commit(0, "taken")
	require.True(t, c.delivered("taken"))
}

func TestTokenFilesAreReadAsPeopleSaveThem(t *testing.T) {
	c := newCluster(t, 1)
	plain := submitToken + "\n" + readToken
	for _, content := range []string{
		plain,
		"\ufeff" + submitToken + "\r\n\ufeff" + readToken + "\r\n",
		"# caf\xe9\n\n\t" + submitToken + "\u00a0 # Ann's\n#retired-token-of-bob\n" + readToken + " \n\n",
		"\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00",
	} {
		tokens, err := readTokens(c.write("tokens", content))
		require.NoError(t, err)
		require.Equal(t, []string{submitToken, readToken}, tokens)
	}
}

func TestABadFileStopsTheStartAndIsNotQuoted(t *testing.T) {
	certificate, otherKey := selfSigned(t, time.Now())
	for _, test := range []struct{ file, content, want string }{
		{"read.tokens", "", `read_tokens_file: .*read.tokens has no token`},
		{"read.tokens", "# " + readToken, `has no token`},
		{"submit.tokens", "\nsecret", `submit_tokens_file: .*submit.tokens: line 2: .* 6 characters, not from 16`},
		{"submit.tokens", "Bearer " + submitToken, `line 1: it has several words`},
		{"submit.tokens", `"` + submitToken + `"`, `line 1: .*no quotes`},
		{"submit.tokens", "TOKEN=" + submitToken, `line 1: a token has only`},
		{"submit.tokens", submitToken + "#Ann", `line 1: a token has only`},
		{"submit.tokens", submitToken + "\u200b", `line 1: a token has only`},
		{"submit.tokens", otherKey, `line 1: it has several words`},
		{"submit.tokens", strings.Repeat(submitToken+"\n", 4000), `more than 65536 bytes`},
		{"tls-cert.pem", otherKey, `tls_cert_file: .*has no certificate`},
		{"tls-cert.pem", certificate + certificate[:100], `tls_cert_file: .*cut short`},
		{"tls-cert.pem", "\x30\x82\x01\x00\x00", `tls_cert_file: reading PEM: .*not UTF-8`},
		{"tls-key.pem", otherKey, `tls_key_file: .*does not match`},
		{"tls-key.pem", certificate, `tls_key_file: .*a certificate rather than a key`},
		{"tls-key.pem", strings.ReplaceAll(otherKey, "PRIVATE", "ENCRYPTED PRIVATE"), `tls_key_file: .*passphrase`},
	} {
		c := guardedCluster(t)
		c.write(test.file, test.content)
		_, err := orderer(t, "run", "-config", configPath(c.dir, 0))
		require.Error(t, err, test.want)
		require.Regexp(t, test.want, err.Error())
		require.NotContains(t, err.Error(), "secret")
		require.NoDirExists(t, c.config(0).dataDir)
	}
}

func TestOnlyAWeakSetupIsWarnedOf(t *testing.T) {
	c := guardedCluster(t)
	logged := func(a access, beyondLoopback bool) string {
		var log strings.Builder
		a.logWeaknesses(slog.New(slog.NewTextHandler(&log, nil)), beyondLoopback)
		return log.String()
	}
	a, err := c.config(0).access()
	require.NoError(t, err)
	require.Empty(t, logged(a, true))
	require.Empty(t, logged(access{}, false))
	require.Regexp(t, `anyone may submit.*\n.*anyone may read`, logged(access{}, true))
	require.Contains(t, logged(access{readers: a.readers}, true), "in the clear")
	a.certificate.Leaf.NotAfter = time.Now().Add(-time.Hour)
	require.Contains(t, logged(a, false), "not valid now")
}

func TestFailedHandshakesDoNotFloodTheLog(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	c.useTLS()
	node := c.launch(0)
	c.awaitCode(0, "/healthz", http.StatusOK)
	c.tls = nil
	for range 20 {
		_, _ = io.Copy(io.Discard, c.send("not TLS at all\r\n")) // it ends after the line is logged
	}
	node.kill()
	require.Equal(t, 1, strings.Count(node.stderr.String(), "handshake failed"))
	require.NotContains(t, node.stderr.String(), "handshake error")
}
