package input

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// CheckAddress refuses all but a "host:port" that can be dialed.
func CheckAddress(address string) error { return checkAddress(address, false) }

// CheckListenAddress is [CheckAddress], but allows no host, which means all, and the port 0, which means any.
func CheckListenAddress(address string) error { return checkAddress(address, true) }

func checkAddress(address string, listen bool) error {
	if err := CheckWord(address); err != nil {
		return err
	}
	if err := checkHostAndPort(address, listen); err != nil {
		return fmt.Errorf("%.80q is not host:port: %w", address, err)
	}
	return nil
}

func checkHostAndPort(address string, listen bool) error {
	if scheme, _, found := strings.Cut(address, "://"); found {
		return fmt.Errorf("leave out %.20q", scheme+"://")
	}
	host, port, err := net.SplitHostPort(address)
	if bad, ok := errors.AsType[*net.AddrError](err); ok {
		if strings.Count(address, ":") > 1 && !strings.Contains(address, "[") {
			return errors.New("it has too many colons; an IPv6 address goes in brackets, as in [::1]:26656")
		}
		return errors.New(bad.Err)
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 && !listen {
		return fmt.Errorf("the port %.20q is not a number from 1 to 65535", port)
	}
	if host == "" && listen {
		return nil
	}
	return checkHost(host)
}

// The limits of the domain name system.
const (
	maxHostBytes  = 253
	maxLabelBytes = 63
)

// isForeign reports whether a character has no place in the name of a host or an interface.
func isForeign(r rune) bool {
	return r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.", r)
}

func checkHost(host string) error {
	if len(host) == 0 || len(host) > maxHostBytes {
		return fmt.Errorf("the host has %d bytes, not from 1 to %d", len(host), maxHostBytes)
	}
	ip, notIP := netip.ParseAddr(host)
	if notIP == nil && !strings.ContainsFunc(ip.Zone(), isForeign) {
		return nil
	}
	for _, r := range host {
		switch {
		case !isForeign(r):
		case r == ',':
			return errors.New("the host has a comma, where a dot may be meant")
		case r == ':' && notIP != nil:
			return notIP
		default:
			return fmt.Errorf("the host has the character %q (%U)", r, r)
		}
	}
	labels := strings.Split(strings.TrimSuffix(host, "."), ".")
	for _, label := range labels {
		if label == "" || len(label) > maxLabelBytes || label[0] == '-' || label[len(label)-1] == '-' {
			return errors.New("a part of the host is empty, too long, or has a hyphen at its end")
		}
	}
	// No name ends in a number, so this was meant as an IP address.
	if strings.Trim(labels[len(labels)-1], "0123456789") == "" {
		return fmt.Errorf("the host is no IP address: %w", notIP)
	}
	return nil
}

// CheckSocket checks an address such as "tcp://host:port" or "unix://path". The caller must check the scheme.
func CheckSocket(address string) error {
	scheme, rest, found := strings.Cut(address, "://")
	switch {
	case !found:
		return CheckWord(address)
	case scheme == "unix":
		return nil
	}
	if err := CheckWord(address); err != nil {
		return err
	}
	return CheckListenAddress(rest)
}

// CheckURL refuses all but the URL of an HTTP server.
func CheckURL(address string) error {
	if err := CheckName(address); err != nil {
		return err
	}
	u, err := url.Parse(address)
	if err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" {
		if u.Hostname() == "" {
			return nil // this machine
		}
		return checkHost(u.Hostname())
	}
	if err := CheckWord(address); err != nil {
		return err
	}
	return errors.New("it is not a URL such as http://127.0.0.1:7100")
}
