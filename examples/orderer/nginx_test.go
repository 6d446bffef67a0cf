package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// nginxConfig leaves the proxy's settings as they come, but for the lines given. It is
// one process, so that killing it leaves nothing behind.
const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy;
	fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	server { listen %s; location / { proxy_pass %s; %s } }
}`

// behindNginx returns a cluster whose node 0 is a proxy to that of c.
func (c *cluster) behindNginx(lines string) *cluster {
	program, err := exec.LookPath("nginx")
	if err != nil {
		c.t.Skip("nginx is not on the path; the tests in HTTP/1.0 stand in for it")
	}
	front := *c
	front.port = reservePorts(c.t, 1)
	dir := c.t.TempDir()
	file := filepath.Join(dir, "nginx.conf")
	require.NoError(c.t, os.WriteFile(file, fmt.Appendf(nil, nginxConfig, front.address(0), c.url(0, ""), lines), 0o600))
	ctx, cancel := context.WithCancel(context.Background())
	nginx := exec.CommandContext(ctx, program, "-p", dir, "-c", file)
	nginx.Stderr = c.t.Output()
	c.t.Cleanup(func() {
		cancel()
		_ = nginx.Wait()
	})
	require.NoError(c.t, nginx.Start())
	front.awaitCode(0, "/healthz", http.StatusOK)
	return &front
}

func TestNginxPassesOnFollowersAndWholeHistories(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	c.start(0, defaultLimits())
	front := c.behindNginx("")
	follower := front.follow(0)
	index := front.commit(0, "small")
	var commit line
	for commit.Index < index {
		require.NoError(t, follower.Decode(&commit))
	}
	require.Equal(t, "small", string(commit.Transactions[0]))

	last := front.commit(0, bulky())
	require.Equal(t, c.history(0, 0)[:last], front.history(0, 0)[:last])
}

func TestNginxPassesOnACut(t *testing.T) {
	t.Parallel()
	for name, start := range cuts() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, 1)
			cut := start(c)
			// As when its file of 1 GiB is full, nginx reads no faster than its client.
			front := c.behindNginx("proxy_max_temp_file_size 0;")
			c.fill()
			_, body := readHead(t, front.send("GET /v1/commits HTTP/1.1\r\nHost: localhost\r\n\r\n"))
			cut()
			_, err := io.Copy(io.Discard, body)
			require.ErrorIs(t, err, io.ErrUnexpectedEOF)
		})
	}
}

func TestAQuietStreamOutlastsTheIdleTimeoutOfNginx(t *testing.T) {
	t.Parallel()
	c, _ := startAlone(t, func(*limits) {})
	c.awaitCode(0, "/healthz", http.StatusOK)
	front := c.behindNginx("proxy_read_timeout 2s;")
	beating := front.followWith("skip_empty=true&heartbeat=50ms&limit=1")
	require.ErrorIs(t, front.follow(0).Decode(new(line)), io.ErrUnexpectedEOF, "the younger, silent stream is cut")

	index := c.commit(0, "at last")
	var commit line
	for isEmpty(commit) {
		require.NoError(t, beating.Decode(&commit))
	}
	require.Equal(t, index, commit.Index)
	require.ErrorIs(t, beating.Decode(&commit), io.EOF, "the limit ends it")
}
