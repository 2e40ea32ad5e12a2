package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/store/postgres"
	"github.com/sealpost/sealpost/internal/store/sqlite"
)

type backupReport struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
}

func newBackupCommand() *cobra.Command {
	var database string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy a SQLite database, even while the server runs",
		Long: `Write a consistent copy of a SQLite database to FILE, even while the server runs.

The copy is a database: to restore, serve it. It needs the same master key, which is not in it.`,
		Example: `  sealpost backup nightly.db
  sealpost backup --db /var/lib/sealpost/sealpost.db /backups/sealpost-$(date +%F).db`,
		Args: oneArg("the file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := flagsFromEnv(cmd, "db"); err != nil {
				return err
			}
			if postgres.IsURL(database) {
				return usagef("backup copies SQLite only; for PostgreSQL use pg_dump --schema=sealpost")
			}
			if err := sqlite.Backup(cmd.Context(), database, args[0]); err != nil {
				return err
			}
			written, err := os.Stat(args[0])
			if err != nil {
				return err
			}
			if asJSON {
				return writeJSON(cmd.OutOrStdout(), backupReport{File: args[0], Bytes: written.Size()})
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s (%d bytes).\nRestoring it needs the master key: %s, or SEALPOST_MASTER_KEY if you set that.\n",
				printable(args[0]), written.Size(), printable(server.MasterKeyPath(database)))
			return nil
		},
	}
	cmd.Flags().StringVar(&database, "db", server.Defaults().DB, "the server's SQLite `file` (or SEALPOST_DB)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
