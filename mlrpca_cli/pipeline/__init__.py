"""The stages that footage goes through. Each is a folder, and knows only those before it:

    read → shots → plate → solve → masks → write

`settings` holds what was asked and `plan` what will be done; `results` drives the stages over
one range of a clip, by way of `windows` or `streaming`.
"""
