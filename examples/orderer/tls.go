package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/internal/textfile"
)

const maxPEMBytes = 1 << 20

// readCertificates returns those of a PEM file, which has at least one. It refuses a
// damaged one, which the standard library would skip.
func readCertificates(file string) (chain []*x509.Certificate, err error) {
	data, err := textfile.Read(file, maxPEMBytes)
	if err != nil {
		return nil, fmt.Errorf("reading PEM: %w", err)
	}
	data = bytes.ReplaceAll(data, []byte("\ufeff"), nil) // of files that were joined
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: certificate %d: %w", file, len(chain)+1, err)
		}
		chain = append(chain, certificate)
	}
	switch begun := bytes.Count(data, []byte("BEGIN CERTIFICATE-")); {
	case begun == 0:
		return nil, fmt.Errorf("%s has no certificate in PEM", file)
	case begun != len(chain):
		return nil, fmt.Errorf("%s has a certificate whose PEM is indented, damaged or cut short", file)
	}
	return chain, nil
}

// readKeyPair returns chain with the private key of its first certificate.
func readKeyPair(chain []*x509.Certificate, keyFile string) (*tls.Certificate, error) {
	key, err := textfile.Read(keyFile, maxPEMBytes)
	if err != nil {
		return nil, fmt.Errorf("reading PEM: %w", err)
	}
	if bytes.Contains(key, []byte("ENCRYPTED")) {
		return nil, fmt.Errorf(`%s has a passphrase: "openssl pkey" writes the key without one`, keyFile)
	}
	var certificates []byte
	for _, certificate := range chain {
		certificates = append(certificates, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
	}
	pair, err := tls.X509KeyPair(certificates, key)
	if err != nil {
		return nil, fmt.Errorf("%s is not the PEM key of the first certificate in tls_cert_file: %w", keyFile, err)
	}
	return &pair, nil
}
