"""Docker Compose projects: one folder from which a fleet is built, started and upgraded.

`cellcache deploy` may be run on the same folder any number of times. Each run changes as little
as it can, because Compose replaces every container whose description has changed.

1. `record` reads what the last run decided. The command's `options` are laid over it.
2. `layout` gives each new helper a container and a port. The others stay where they are, since a
   helper's cache lives in its container's volume.
3. `project` checks all of that, and only then writes the folder:
   - `credentials` issues the passwords that are missing, and `acl` says who may use which topic;
   - `compose` describes the services, and `yaml_text` prints them;
   - `image` copies the running cellcache beside the Dockerfile, which runs `requirements`;
   - `dotenv` starts the file of settings, which is the user's from then on.
4. `report` says what was done.

`files` gives everything the modes that containers need. `health` is what each container runs to
learn whether it is at work.
"""
