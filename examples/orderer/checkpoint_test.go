package main

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFileThatIsNoCheckpointIsNamedForWhatItIs(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	c.start(0, defaultLimits())
	c.commit(0, "one")
	good := c.get(0, "/v1/commits/1/checkpoint").body
	certificate := c.get(0, "/v1/commits/1/certificate")
	file := filepath.Join(c.dir, "checkpoint")
	for _, test := range []struct{ content, want string }{
		{c.get(0, "/v1/commits/999999/checkpoint").body, `it is JSON with the error "there is no such commit`},
		{certificate.body, "it is JSON with a certificate"},
		{"\ufeff" + certificate.body, "it is JSON with a certificate"},
		{c.get(0, "/v1/status").body, "it is JSON;"},
		{c.get(0, "/v1/commits").body + "{}\n", "it is JSON;"},
		{"[1]", "it is JSON;"},
		{string(decode[certified](t, certificate).Certificate), "it is a certificate"},
		{c.get(0, "/v1/commits/1/raw").body, "it is a raw commit"},
		{"", "it is empty"},
		{"<html><title>502 Bad Gateway</title>", "it is a web page"},
		{base64.StdEncoding.EncodeToString([]byte(good)), "it is text"},
		{"\xff\xfe\x01\x00\x81\x00", "it is UTF-16"},
		{"\x1f\x8b\x08\x00", "gzip"},
		{good[:len(good)/2], "cut short"},
		{"\x02" + good[1:], "format version is 2"},
	} {
		require.NoError(t, os.WriteFile(file, []byte(test.content), 0o600))
		_, err := orderer(t, "run", "-config", configPath(c.dir, 0), "-checkpoint", file)
		require.ErrorContains(t, err, "-checkpoint: "+file+" is not a checkpoint")
		require.ErrorContains(t, err, test.want)
	}
}
