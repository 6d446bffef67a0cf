package consensus

import (
	"runtime/debug"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// guardCheck turns a panic into a refusal. Otherwise one transaction would kill every honest process.
func (c *Core) guardCheck(check func([]byte) error) func([]byte) error {
	if check == nil {
		return nil
	}
	return func(tx []byte) (err error) {
		defer func() {
			p := recover()
			if p == nil {
				return
			}
			err = lifecycle.Panicked("Config.Check", p)
			if count := c.panics.Add(1); worthLogging(count) {
				c.config.Logger.Error("refused a transaction", "count", count, "error", err, "stack", string(debug.Stack()))
			}
		}()
		return check(tx)
	}
}
