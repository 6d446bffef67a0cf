package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/releases"
)

// Each archive in testdata has the configs, keys and logs that the release in its name wrote for two validators.
// They had ordered "one", "two" and "three" when they were killed. Those of the second release have an overlap of 2.
func TestTheFilesOfEachReleaseOpenReplayAndContinue(t *testing.T) {
	for _, stored := range []struct {
		release releases.Release
		// port is what init was given, and digest is that of the commit with "three".
		port   int
		digest string
	}{
		{releases.First, 21700, "2235362ee8dda81cb6a8495feb9bdd5c114f155eb06699f38f528e7111a5cb13"},
		{releases.Second, 22700, "6c3dd2c400af23ef50d370e4adb3756f99b0cfae7fe3e3e0ca4216e6e62ab3db"},
	} {
		t.Run(string(stored.release), func(t *testing.T) {
			c := newCluster(t, 2)
			c.dir = releases.Unpack(t, filepath.Join("testdata", string(stored.release)+".zip"))
			for i := range 2 {
				movePorts(t, configPath(c.dir, i), stored.port, c.port)
				report, err := orderer(t, "inspect", "-config", configPath(c.dir, i))
				require.NoError(t, err)
				require.Contains(t, report, " 3 transactions")
				c.start(i, defaultLimits())
			}
			last := c.commit(1, "four")
			c.awaitCode(0, fmt.Sprintf("/v1/commits/%d/certificate", last), http.StatusOK)

			for i := range 2 {
				var order []string
				digests := make(map[string]string)
				for _, commit := range c.history(i, 0) {
					for _, tx := range commit.Transactions {
						order = append(order, string(tx))
						digests[string(tx)] = commit.Digest.String()
					}
				}
				require.Equal(t, []string{"one", "two", "three", "four"}, order)
				require.Equal(t, stored.digest, digests["three"])
			}
		})
	}
}

// movePorts rewrites the config of one of two validators as if init had been given another -port.
func movePorts(t *testing.T, file string, from, to int) {
	var pairs []string
	for _, offset := range []int{0, 1, httpOffset, httpOffset + 1} {
		pairs = append(pairs, hostPort(loopback, from+offset), hostPort(loopback, to+offset))
	}
	content, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(file, []byte(strings.NewReplacer(pairs...).Replace(string(content))), 0o600))
}
