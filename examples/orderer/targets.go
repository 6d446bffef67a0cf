package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// clientFiles name what a client needs to be let in. Each may be empty.
type clientFiles struct{ submitTokens, readTokens, authorities string }

// target returns one without an address.
func (f clientFiles) target() (t target, err error) {
	t.transport = &http.Transport{TLSClientConfig: new(tls.Config)}
	t.submitToken, err = firstToken(f.submitTokens)
	if err != nil {
		return t, fmt.Errorf("the token for submitting: %w", err)
	}
	t.readToken, err = firstToken(f.readTokens)
	if err != nil {
		return t, fmt.Errorf("the token for reading: %w", err)
	}
	if f.authorities == "" {
		return t, nil
	}
	certificates, err := readCertificates(f.authorities)
	if err != nil {
		return t, fmt.Errorf("the certificates to trust: %w", err)
	}
	t.transport.TLSClientConfig.RootCAs = x509.NewCertPool()
	for _, certificate := range certificates {
		t.transport.TLSClientConfig.RootCAs.AddCert(certificate)
	}
	return t, nil
}

func firstToken(file string) (string, error) {
	tokens, err := readTokens(file)
	if len(tokens) == 0 {
		return "", err
	}
	return tokens[0], nil
}

func parseTargets(list string, files clientFiles) (targets []target, err error) {
	t, err := files.target()
	if err != nil {
		return nil, err
	}
	scheme := "http://"
	if files.authorities != "" {
		scheme = "https://"
	}
	for entry := range strings.SplitSeq(list, ",") {
		base := strings.TrimSpace(entry)
		if !strings.Contains(base, "://") {
			base = scheme + base
		}
		t.base, err = url.Parse(base)
		if err != nil || !validHost(t.base.Hostname()) || t.base.Scheme != "http" && t.base.Scheme != "https" {
			return nil, fmt.Errorf("-targets: %q is neither host:port nor an HTTP URL", entry)
		}
		t.base.User = nil // it is never sent, and errors would print it
		targets = append(targets, t)
	}
	return targets, nil
}

// targetsInDir takes from each config the files that are not given.
func targetsInDir(dir string, given clientFiles, reads bool) (targets []target, err error) {
	n := 1 // until a config has told the size of the committee
	for i := 0; i < n; i++ {
		c, err := loadConfig(configPath(dir, i))
		if err != nil {
			return nil, err
		}
		n = c.committee.Size()
		files := given
		files.submitTokens = cmp.Or(given.submitTokens, c.submitTokensFile)
		files.authorities = cmp.Or(given.authorities, c.tlsCertFile)
		if reads {
			files.readTokens = cmp.Or(given.readTokens, c.readTokensFile)
		}
		t, err := localTarget(c, files)
		if err != nil {
			return nil, err
		}
		targets = append(targets, t)
	}
	return targets, nil
}

// localTarget dials where c listens, under the names that its guards expect.
func localTarget(c *config, files clientFiles) (target, error) {
	t, err := files.target()
	if err != nil {
		return t, err
	}
	host, port, _ := net.SplitHostPort(c.httpListen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = loopback
	}
	t.base = &url.URL{Scheme: "http", Host: net.JoinHostPort(host, port), Path: "/"}
	if !c.allowedHosts.allows(host) {
		t.host = net.JoinHostPort(c.allowedHosts[0], port)
	}
	if c.tlsCertFile == "" {
		return t, nil
	}
	chain, err := readCertificates(c.tlsCertFile)
	if err != nil {
		return t, c.blame("tls_cert_file", err)
	}
	t.base.Scheme = "https"
	if leaf := chain[0]; len(leaf.DNSNames) > 0 {
		t.transport.TLSClientConfig.ServerName = leaf.DNSNames[0]
	} else if len(leaf.IPAddresses) > 0 {
		t.transport.TLSClientConfig.ServerName = leaf.IPAddresses[0].String()
	}
	return t, nil
}
