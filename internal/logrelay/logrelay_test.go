package logrelay

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

type writer func(string)

func (w writer) Write(line []byte) (int, error) {
	w(string(line))
	return len(line), nil
}

func TestAHangingLoggerCostsOnlyLinesAndSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var relay Relay
		var lines []string
		release := make(chan struct{})
		log := relay.Wrap(slog.New(slog.NewTextHandler(writer(func(line string) {
			<-release
			if strings.Contains(line, "n=3\n") {
				panic("the writer is broken")
			}
			lines = append(lines, line)
		}), nil))).With("peer", 7)
		for n := range 1 + maxLines + 10 {
			log.Info("line", "n", n)
			synctest.Wait()
		}
		start := time.Now()
		relay.Flush()
		require.Equal(t, lifecycle.Grace, time.Since(start))

		close(release)
		relay.Flush()
		log.Info("last")
		log.Debug("below the level")
		relay.Flush()
		require.Len(t, lines, maxLines+1)
		require.Contains(t, lines[3], "peer=7 n=4\n")
		require.Contains(t, lines[maxLines], "msg=last peer=7 lines_dropped=10\n")
	})
}
