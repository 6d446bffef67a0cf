package command

import (
	"flag"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestParseFlagsNamesWhatIsWrong(t *testing.T) {
	parse := func(args string) error {
		flags := flag.NewFlagSet("tool run", flag.ContinueOnError)
		flags.SetOutput(io.Discard)
		flags.String("dir", "", "")
		return ParseFlags(flags, strings.Fields(args), "dir")
	}
	require.NoError(t, parse("-dir here"))
	require.ErrorIs(t, parse("-h"), flag.ErrHelp)
	require.EqualError(t, parse(""), "-dir is required")
	require.EqualError(t, parse("-dir here there"), `unexpected argument "there"; "tool run -h" lists the flags`)
}
