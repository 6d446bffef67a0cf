package main

import (
	"crypto/tls"
	"log/slog"
	"time"
)

// access is what the files of a config ask of HTTP clients. Each part is optional.
type access struct {
	certificate         *tls.Certificate
	readers, submitters tokenSet
}

func (c *config) access() (a access, err error) {
	a.readers, err = readTokenSet(c.readTokensFile)
	if err != nil {
		return a, c.blame("read_tokens_file", err)
	}
	a.submitters, err = readTokenSet(c.submitTokensFile)
	if err != nil {
		return a, c.blame("submit_tokens_file", err)
	}
	if c.tlsCertFile == "" {
		return a, nil
	}
	chain, err := readCertificates(c.tlsCertFile)
	if err != nil {
		return a, c.blame("tls_cert_file", err)
	}
	a.certificate, err = readKeyPair(chain, c.tlsKeyFile)
	if err != nil {
		return a, c.blame("tls_key_file", err)
	}
	a.certificate.Leaf = chain[0]
	return a, nil
}

// logWeaknesses only warns, since the other validators count on this one to run.
func (a access) logWeaknesses(logger *slog.Logger, beyondLoopback bool) {
	if a.certificate != nil {
		leaf := a.certificate.Leaf
		if now := time.Now(); now.Before(leaf.NotBefore) || now.After(leaf.NotAfter) {
			logger.Warn("the TLS certificate is not valid now", "from", leaf.NotBefore, "until", leaf.NotAfter)
		}
	}
	if !beyondLoopback {
		return
	}
	if a.submitters == nil {
		logger.Warn("HTTP listens beyond loopback, and anyone may submit: see submit_tokens_file")
	}
	if a.readers == nil {
		logger.Warn("HTTP listens beyond loopback, and anyone may read: see read_tokens_file")
	}
	if a.certificate == nil && (a.readers != nil || a.submitters != nil) {
		logger.Warn("HTTP listens beyond loopback, and tokens travel in the clear: see tls_cert_file")
	}
}
