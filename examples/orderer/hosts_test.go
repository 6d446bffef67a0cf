package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestARequestForAnotherHostIsRefused(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	edit(t, configPath(c.dir, 0), `["localhost"`, `["Orderer.Test.", "localhost"`)
	c.start(0, defaultLimits())
	for host := range strings.FieldsSeq("localhost LOCALHOST.:80 127.0.0.1:1 [::1] [0:0::1]:7100 orderer.test") {
		require.Equal(t, http.StatusOK, c.with("Host", host).get(0, "/v1/status").code, host)
	}
	const strangers = "page.test page.test:7100 localhost.page.test a.orderer.test 127.0.0.1.page.test 127.0.0.2 :80 localhost:x"
	for host := range strings.FieldsSeq(strangers) {
		page := c.with("Host", host)
		page.header.Set("Origin", "http://"+host)
		page.header.Set("Sec-Fetch-Site", "same-origin")
		requireProblem(t, page.post(0, "rebound"), http.StatusForbidden, "allowed_hosts")
		for path := range strings.FieldsSeq("/v1/commits /v1/status /metrics /healthz /other") {
			requireProblem(t, page.get(0, path), http.StatusForbidden, "allowed_hosts")
		}
	}
}

func TestAConfigWithoutAllowedHostsAllowsAny(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	edit(t, configPath(c.dir, 0), "allowed_hosts", "# allowed_hosts")
	c.start(0, defaultLimits())
	c.with("Host", "any.test").commit(0, "taken")
}
