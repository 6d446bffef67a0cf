// Command orcad is a small, ordinary Cosmos SDK application: accounts, transfers,
// staking, rewards, slashing and governance, with the SDK's own commands. Nothing in
// it depends on which consensus engine runs it.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	svrcmd "github.com/cosmos/cosmos-sdk/server/cmd"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

const appName = "orcad"

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	sdk.GetConfig().Seal() // The default address prefixes are final. Some commands wait for that.
	// Without a user's directory, the default lies in the working directory.
	userHome, _ := os.UserHomeDir()
	defaultHome := filepath.Join(userHome, "."+appName)
	root, err := newRootCommand(defaultHome)
	if err != nil {
		return err
	}
	return svrcmd.Execute(root, appName, defaultHome)
}
