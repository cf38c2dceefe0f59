"""The mathematics: what each cache should hold. Nothing here does I/O or knows of MQTT.

`planner` takes a scenario to a plan in four steps:

1. `routing` serves the crowd, the users who stand still. It chooses whole files, the *pins*, and a
   helper for each request.
2. The catalogue is divided into `bundles` of like files, so that later arrays are of helpers by
   bundles. In a small catalogue each file is a bundle of its own.
3. `mobility` fills the room that is left, for users who move.
4. `plan_arrays` judges the result on the real files, and turns it into a checked `Plan`.

The third step is a generator that yields questions for helpers. `plan` answers them in the same
process and a fleet sends them over MQTT, so both run the same code and reach the same plan.

In a live fleet, `refill` decides how far caches move towards a new plan. `policies` is the other
way to run caches: following demand as it comes, with no plan. `highs` wraps the integer solver, and
`progress` lets long work say what it is doing.
"""
