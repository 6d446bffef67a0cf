package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// A hostList has the names by which clients may call the server, in canonical form.
// An empty one allows any.
type hostList []string

func parseHostList(raw any) (list hostList, err error) {
	entries, err := as[[]any](`a list such as ["localhost", "127.0.0.1"]`)(raw)
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, errors.New("it is empty: list a host, or leave the key out to allow any")
	}
	for _, entry := range entries {
		host, err := text(entry)
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", len(list)+1, err)
		}
		canonical := canonicalHost(strings.Trim(host, "[]"))
		if !validHost(canonical) || strings.HasPrefix(canonical, ".") {
			return nil, fmt.Errorf("%.80q is not one host name or IP address, in ASCII and without scheme, port or wildcard", host)
		}
		list = append(list, canonical)
	}
	return list, nil
}

func canonicalHost(host string) string {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.WithZone("").Unmap().String()
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

func (list hostList) allows(host string) bool {
	return len(list) == 0 || slices.Contains(list, canonicalHost(host))
}

// guard stops DNS rebinding, by which a web page has its own name lead here, and so is of
// the same origin. A request without a Host passes, since no browser sends one.
func (list hostList) guard(next http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if host := (&url.URL{Host: r.Host}).Hostname(); r.Host != "" && !list.allows(host) {
			return problemf(http.StatusForbidden, "the host %.80q is not among allowed_hosts", host)
		}
		next.ServeHTTP(w, r)
		return nil
	}
}
