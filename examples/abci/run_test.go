package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// daemon runs a command until stop, and returns the address that it serves.
func daemon(t *testing.T, args ...string) (address string, stop func()) {
	b := inBackground(t, args...)
	t.Cleanup(b.stop)
	return b.logged("serving"), b.stop
}

func ask(t *testing.T, method, url, body string, change ...func(*http.Request)) (int, string) {
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	for _, f := range change {
		f(request)
	}
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(answer)
}

func TestAValidatorAndAFollowerOverSockets(t *testing.T) {
	dir := shortTempDir(t)
	_, err := invoke(t, "init", "-n=1", "-dir", dir)
	require.NoError(t, err)
	node := func(name, socket string, args ...string) (string, func()) {
		app, _ := daemon(t, "kvstore", "-listen", "unix://"+filepath.Join(dir, socket))
		address, stop := daemon(t, append([]string{
			"run",
			"-home",
			filepath.Join(dir, name),
			"-app",
			app,
			"-http=127.0.0.1:0",
		}, args...)...)
		return "http://" + address, stop
	}
	validator, stop := node("node-0", "a", "-listen=127.0.0.1:0")
	follower, stopFollower := node("follower", "b", "-follow", validator)

	for _, c := range []struct {
		method, url, body string
		status            int
		answer            string
	}{
		{"POST", follower + "/tx", "k:<b>é", 200, `"height":1,"result":{"code":0`},
		{"GET", follower + "/query?data=k", "", 200, `"text":"\u003cb\u003eé"`},
		{"GET", follower + "/status", "", 200, `"validator":false,"first_height":1,"height":1,"app_hash":"0200000000000000"`},
		{"GET", follower + "/status", "", 200, `"known_height":1`},
		{"GET", follower + "/metrics", "", 200, "\nodontoceti_chain_signed_height 1\n"},
		{"POST", validator + "/tx", "raw=\xff", 200, `"height":2`},
		{"GET", validator + "/query?hex=726177", "", 200, `"value":{"base64":"/w=="}`},
		{"POST", validator + "/tx", "garbage", 422, `"check":{"code":2`},
		{"POST", validator + "/chain/transactions", "\x00garbage", 422, "CheckTx returned code 2"},
		{"POST", validator + "/tx", strings.Repeat("x", 256<<10+1), 422, "more than 262144"},
		{"POST", validator + "/tx", strings.Repeat("x", maxBodyBytes+1), 413, "too large"},
		{"POST", validator + "/tx?wait=perhaps", "a=b", 400, "neither true nor false"},
		{"GET", validator + "/query?key=k", "", 400, "not one of [data height hex path prove]"},
		{"GET", validator + "/query?data=k&hex=00", "", 400, "not both"},
		{"GET", validator + "/query?height=-1", "", 400, "whole number"},
		{"GET", validator + "/tx", "", 405, ""},
		{"POST", validator + "/tx?wait=false", "a=b", 202, `"check":{"code":0`},
	} {
		status, answer := ask(t, c.method, c.url, c.body)
		require.Equal(t, c.status, status, answer)
		require.Contains(t, answer, c.answer)
	}
	for _, fromAWebPage := range []func(*http.Request){
		func(r *http.Request) { r.Host = "example.com" },
		func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") },
	} {
		status, _ := ask(t, "POST", validator+"/tx", "a=b", fromAWebPage)
		require.Equal(t, http.StatusForbidden, status)
	}
	require.Eventually(t, func() bool {
		_, answer := ask(t, "GET", follower+"/query?data=a", "")
		return strings.Contains(answer, `"text":"b"`)
	}, time.Minute, 5*time.Millisecond)

	broken := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(broken.Close)
	stranded, _ := node("stranded", "d", "-follow", broken.URL)
	require.Eventually(t, func() bool {
		_, answer := ask(t, "GET", stranded+"/status", "")
		return strings.Contains(answer, `"known_height":0,"last_feed_error":"`) && strings.Contains(answer, "answered 404")
	}, time.Minute, 5*time.Millisecond)

	stopFollower()
	stop()
	validator, _ = node("node-0", "c", "-listen=127.0.0.1:0")
	_, answer := ask(t, "GET", validator+"/query?data=a", "")
	require.Contains(t, answer, `"text":"b"`)
}
